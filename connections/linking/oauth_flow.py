"""The connect flow: leaving for the provider, and coming back."""

import logging
from collections.abc import Mapping
from typing import Any

from django.contrib.auth.models import User
from django.contrib.sessions.backends.base import SessionBase
from django.utils import timezone

from connections import audit
from connections.linking import pending_flows
from connections.linking.grants import Grant, store_grant
from connections.linking.scope_choice import Choice
from connections.models import OWN, Action
from connections.notices import Notice
from connections.signals import flow_finished
from connections.token_care.provider_slots import provider_slot
from connectors.calls import identity, oauth
from connectors.errors import ClientRefused, InvalidRequest, ProviderError, Refusal
from connectors.models import Connector
from connectors.scopes import bound_scopes
from connectors.text import plain

logger = logging.getLogger("connections.flow")


def start(
    session: SessionBase,
    user: User,
    connector: Connector,
    choice: Choice,
    *,
    holder: str = OWN,
    purpose: dict[str, Any] | None = None,
) -> str:
    """The provider's authorization URL. Every flow starts here, so every flow is bounded here."""
    scopes = _bounded(connector, choice.scopes)
    connector.definition.scopes_to_send(scopes)
    flow = pending_flows.PendingFlow(
        connector.pk, scopes, choice.remember, connector.scopes, holder, purpose or {}
    )
    return oauth.authorization_url(
        connector.definition,
        scopes=scopes,
        redirect_uri=connector.redirect_uri,
        state=pending_flows.put(session, user.pk, flow),
        verifier=flow.verifier,
    )


def finish(session: SessionBase, user: User, connector: Connector, query: Mapping[str, Any]) -> list[Notice]:
    """Spend the code and store the tokens. After a Refusal, any earlier connection is as it was."""
    flow = pending_flows.take(session, user.pk, connector.pk, query.get("state", ""))
    try:
        connection, notices = store_grant(user, connector, _obtain(connector, flow, query), flow.holder)
    except Refusal as refusal:
        audit.record(Action.REFUSAL, user, connector.pk, flow.scopes, refusal.message)
        raise
    for _, more in flow_finished.send(None, connection=connection, purpose=flow.purpose):
        notices += more if isinstance(more, list) else []
    return notices


def _bounded(connector: Connector, scopes: list[str]) -> list[str]:
    return bound_scopes(connector.scopes, scopes) if scopes or connector.scopes else []


def _obtain(connector: Connector, flow: pending_flows.PendingFlow, query: Mapping[str, Any]) -> Grant:
    provider, code = connector.definition, query.get("code", "")
    if query.get("error") or not code:
        raise InvalidRequest(_declined(provider.name, query))
    try:
        _bounded(connector, flow.scopes)
    except InvalidRequest:
        raise InvalidRequest(
            f"The scopes allowed for {provider.name} changed while you were away, so nothing was changed. "
            "Start over below."
        ) from None
    sent = provider.scopes_to_send(flow.scopes)
    with provider_slot(connector):
        asked_at = timezone.now()  # A lifetime counted from later would outlast the token.
        try:
            reply = oauth.exchange_code(
                provider, code=code, verifier=flow.verifier, redirect_uri=connector.redirect_uri
            )
        except ProviderError as error:
            logger.warning("Connector %s: the code exchange failed: %s", connector.pk, error)
            fix = "Tell your administrator." if isinstance(error, ClientRefused) else "Try again below."
            raise InvalidRequest(
                f"{provider.name} could not be connected: {error}. Nothing was changed. {fix}"
            ) from None
        held = sent if reply.scopes is None else reply.scopes
        account = identity.identify(provider, reply, None if reply.reach_unknown else held)
    return Grant(
        reply,
        account,
        asked=sent,
        requested=flow.scopes if flow.remember else None,
        offered=flow.offered,
        at=asked_at,
    )


def _declined(name: str, query: Mapping[str, Any]) -> str:
    error, description = query.get("error", ""), query.get("error_description", "")
    if not error:
        return f"{name} sent you back without a code, so nothing was changed. Start again below."
    cause = (
        "Access was not granted at" if error == "access_denied" else f"The error {plain(error, 60)} came from"
    )
    return f"{cause} {name}, so nothing was changed." + (
        f" It said: {plain(description)}" if description else ""
    )
