"""Reading an OAuth request: its form, and which agent sent it."""

import base64
from typing import TypeVar
from urllib.parse import unquote_plus

from django.http import HttpRequest, QueryDict
from ninja.security import HttpBasicAuth
from pydantic import ValidationError

from broker import agents
from broker.models import Agent
from broker.oauth.errors import InvalidClient, InvalidTarget
from broker.oauth.schemas import ClientForm
from connectors.errors import InvalidRequest
from connectors.text import plain

FormT = TypeVar("FormT", bound=ClientForm)
_FORM_TYPE = "application/x-www-form-urlencoded"


def read_form(request: HttpRequest, form: type[FormT]) -> FormT:
    """A parameter without a value counts as absent (RFC 6749 §3.2)."""
    if request.body and request.content_type != _FORM_TYPE:
        raise InvalidRequest(f"Send the parameters as {_FORM_TYPE}.")
    # Django's own reading refuses a stated charset other than UTF-8, which some Java clients add.
    sent = QueryDict(request.body, encoding="utf-8")
    given: dict[str, str] = {}
    for name in form.model_fields:
        values = [value for value in sent.getlist(name) if value]
        if len(values) > 1:
            kind = InvalidTarget if name in ("audience", "resource") else InvalidRequest
            raise kind(f"{name} is given more than once. Give it once.")
        given |= {name: values[0]} if values else {}
    try:
        return form.model_validate(given)
    except ValidationError as error:
        problem = error.errors()[0]
        raise InvalidRequest(f"{problem['loc'][0]}: {plain(problem['msg'])}.") from None


class AgentAsClient(HttpBasicAuth):
    """The agent's id and key, by Basic or as `client_id` and `client_secret` in the form."""

    def __call__(self, request: HttpRequest) -> Agent:
        form = read_form(request, ClientForm) if request.content_type == _FORM_TYPE else ClientForm()
        basic = _basic_credentials(request)
        if basic is None:
            return self.authenticate(request, form.client_id, form.client_secret)
        if form.client_secret or form.client_id not in ("", basic[0]):
            raise InvalidRequest("Send the agent's id and key by Basic or in the form, and not both ways.")
        return self.authenticate(request, *basic)

    def authenticate(self, request: HttpRequest, username: str, password: str) -> Agent:
        agent = agents.by_key(password) if password else None
        if agent is None or agent.agent_id != username:
            raise InvalidClient(
                "The agent's id or key is missing or wrong. Send both by Basic, "
                f"or as client_id and client_secret in a body of the type {_FORM_TYPE}."
            )
        return agent


def _basic_credentials(request: HttpRequest) -> tuple[str, str] | None:
    """Each part is form-encoded first (RFC 6749 §2.3.1), and some clients encode even `-` and `_`."""
    scheme, _, encoded = request.headers.get("Authorization", "").partition(" ")
    if scheme.lower() != "basic":
        return None
    try:
        agent_id, _, key = base64.b64decode(encoded.strip(), validate=True).decode().partition(":")
    except ValueError:
        raise InvalidClient("The Basic credentials are not valid base64 text.") from None
    return unquote_plus(agent_id), unquote_plus(key)
