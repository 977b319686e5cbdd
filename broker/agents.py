"""Adding, changing and removing agents. The JSON routes and the admin site both come here."""

import hashlib
import re
import secrets
from typing import Any

from django.conf import settings
from django.db import IntegrityError, transaction

from broker.models import Agent, ConsentRequest, expire_caches
from connections import audit
from connections.linking.disconnect import retire
from connections.models import Action, Connection
from connections.storage.compiled_queries import Lookup, Rows
from connections.token_care import revocations
from connectors.errors import Conflict, InvalidRequest, NotFound
from connectors.models import Connector
from connectors.scopes import check_names, tidy_scopes
from connectors.spelling import spelling_warnings
from connectors.text import plain, spoken

_AGENT_ID = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,99}")
_BY_KEY_HASH = Lookup(Rows(Agent, by=["key_hash"]))


def hash_key(key: str) -> str:
    """A key is 256 random bits, so a slow hash would add nothing."""
    return hashlib.sha256(key.encode(errors="replace")).hexdigest()


def _new_key() -> str:
    return "caipe_" + secrets.token_urlsafe(32)


def by_key(key: str) -> Agent | None:
    found = _BY_KEY_HASH([hash_key(key)])
    return found[0] if found else None


def by_id(agent_id: str) -> Agent:
    agent = Agent.objects.filter(agent_id=agent_id).first() if _AGENT_ID.fullmatch(agent_id) else None
    if agent is None:
        raise NotFound(f'There is no agent "{plain(agent_id, 100)}".')
    return agent


def checked(fields: dict[str, Any]) -> dict[str, Any]:
    """The given fields, tidied; InvalidRequest if one is wrong."""
    fields = dict(fields)
    if "agent_id" in fields and not _AGENT_ID.fullmatch(fields["agent_id"]):
        raise InvalidRequest(
            "agent_id is 1 to 100 letters, digits, dots, - and _, and starts with a letter or digit."
        )
    if "allowed_scopes" in fields:
        fields["allowed_scopes"] = tidy_scopes(fields["allowed_scopes"])
        check_names(fields["allowed_scopes"])
    if "description" in fields:
        fields["description"] = plain(" ".join(fields["description"].split()), 500)
    if "user_token_audience" in fields:
        audience = (fields["user_token_audience"] or "").strip()
        if plain(audience, 512) != audience:
            raise InvalidRequest("user_token_audience is one line of at most 512 printable characters.")
        fields["user_token_audience"] = audience or None
    if fields.get("providers"):
        fields["providers"] = list(dict.fromkeys(fields["providers"]))
        known = list(Connector.objects.order_by("pk").values_list("pk", flat=True))
        if unknown := [key for key in fields["providers"] if key not in known]:
            choices = f"Choose from {spoken(known)}." if known else "None is configured."
            raise InvalidRequest(f"providers: there is no connector {spoken(unknown, 'or')}. {choices}")
    return fields


def misspellings(agent: Agent) -> list[str]:
    """A scope that no connector knows is taken for a custom one, so a typing mistake is no error."""
    known = {scope for connector in Connector.objects.all() for scope in connector.known_scopes}
    return spelling_warnings([scope for scope in agent.allowed_scopes if scope not in known], known)


def warnings_about(agent: Agent) -> list[str]:
    warnings = misspellings(agent)
    if agent.user_token_audience and not settings.SSO:
        warnings.append(
            "user_token_audience needs single sign-on. Until that is set up, it can serve nobody."
        )
    return warnings


def create(fields: dict[str, Any], by: audit.Person | None = None) -> tuple[Agent, str]:
    """The agent and its key, which cannot be read again."""
    key = _new_key()
    agent = Agent(**checked(fields), key_hash=hash_key(key))
    try:
        with transaction.atomic():
            agent.save(force_insert=True)
    except IntegrityError:
        raise Conflict(
            f'The agent "{agent.agent_id}" exists already. Change it, or choose another id.'
        ) from None
    expire_caches()  # So that all agents have one stamp, and a worker needs one catalog.
    _record(agent, by, "Added.")
    return agent, key


def update(agent_id: str, fields: dict[str, Any], by: audit.Person | None = None) -> Agent:
    fields, connectors = checked(fields), Connector.objects.in_bulk()
    while True:
        agent = by_id(agent_id)
        before, revision = agent.rights(connectors), agent.revision + 1
        for name, value in fields.items():
            setattr(agent, name, value)
        after = agent.rights(connectors)
        since = {right: at for right, at in agent.allowed_since.items() if right in after}
        since |= dict.fromkeys(after - before, revision)
        unchanged = Agent.objects.filter(pk=agent.pk, revision=agent.revision)
        if unchanged.update(**fields, revision=revision, allowed_since=since):
            break
    _record(agent, by, f"Changed {spoken(fields) or 'nothing'}.")
    if agent.naming_right not in before:
        ConsentRequest.objects.filter(agent=agent).delete()  # They name people in its old way.
    if before - after:
        # The agent may still hold these tokens, and some never expire.
        for held in Connection.objects.filter(holder__in=agent.holders).iterator():
            held.connector = connector = connectors[held.connector_id]
            too_far = connector.definition.beyond(agent.allowed_scopes, held.reach or ())
            if not agent.may_use(connector.pk) or (too_far and not agent.allow_broader_token):
                revocations.leave_to_upkeep(retire(held))
    return agent


def rotate_key(agent: Agent, by: audit.Person | None = None) -> str:
    key = _new_key()
    Agent.objects.filter(pk=agent.pk).update(key_hash=hash_key(key))
    _record(agent, by, "Given a new key.")
    return key


def remove(agent: Agent, by: audit.Person | None = None) -> None:
    """The key stops first and the row goes last, so an interrupted removal is safe and can be repeated."""
    Agent.objects.filter(pk=agent.pk).update(key_hash=hash_key(_new_key()))
    for held in Connection.objects.filter(holder__in=agent.holders).iterator():
        revocations.leave_to_upkeep(retire(held))
    Agent.objects.filter(pk=agent.pk).delete()
    _record(agent, by, "Removed.")


def _record(agent: Agent, by: audit.Person | None, detail: str) -> None:
    audit.record(Action.AGENT_CHANGE, by, scopes=agent.allowed_scopes, detail=detail, agent=agent.agent_id)
