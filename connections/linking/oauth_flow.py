"""The connect flow: leaving for the provider, and coming back."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from django.contrib.auth.models import User
from django.contrib.sessions.backends.base import SessionBase
from django.utils import timezone

from connections import audit
from connections.errors import NotDiscovered
from connections.linking import kept_ticks, pending_flows
from connections.linking.grants import Grant, store_grant
from connections.linking.scope_choice import Choice
from connections.models import DENIED_AT, OWN, Action, find_connection
from connections.notices import Notice
from connections.signals import flow_finished, flow_returned, scopes_chosen
from connections.token_care import revocations
from connections.token_care.health_check import check_held_grants
from connections.token_care.provider_slots import provider_slot
from connections.token_care.refresh import check_others_soon
from connectors.calls import discovery, identity, oauth
from connectors.calls.error_text import explanation
from connectors.calls.replies import read_scopes
from connectors.errors import CertificateRefused, ClientRefused, InvalidRequest, ProviderError, Refusal
from connectors.models import Connector
from connectors.scopes import bound_scopes, tidy_scopes
from connectors.text import plain, spoken

logger = logging.getLogger("connections.flow")
# In the purpose of a flow whose scopes the person chose: what agents may keep besides those.
AGENTS_KEEP = "agents_keep"
# In the purpose of a flow that began at a form: that form's name, and what was ticked in it.
FORM = "form"
# In the purpose of a flow that ends in an approval: its agent.
AGENT = "agent"
_UNTICKED = "unticked_at_start"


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
    try:
        provider = discovery.resolved(connector.definition)
    except ProviderError as error:
        raise NotDiscovered(
            f"{connector.name} cannot be connected just now: {error}. Nothing was changed."
        ) from None
    own = find_connection(user.pk, connector)
    purpose = (purpose or {}) | {_UNTICKED: own.unticked if own else []}
    kept_ticks.forget(session, connector.pk)
    flow = pending_flows.PendingFlow(connector.pk, scopes, choice.remember, connector.scopes, holder, purpose)
    return oauth.authorization_url(
        provider,
        scopes=connector.definition.with_dependencies(scopes, connector.scopes),
        redirect_uri=connector.redirect_uri,
        state=pending_flows.put(session, user.pk, flow),
        verifier=flow.verifier,
    )


def finish(session: SessionBase, user: User, connector: Connector, query: Mapping[str, Any]) -> list[Notice]:
    """Spend the code and store the tokens. After a Refusal, any earlier connection is as it was."""
    flow = pending_flows.take(session, user.pk, connector.pk, query.get("state", ""))
    try:
        _refuse_if_overtaken(user, connector, flow)
        flow_returned.send(None, user=user, connector=connector, purpose=flow.purpose)
        grant = _obtain(connector, flow, query)
        # First, so that no crash can leave agents with more than the page shows.
        losses = _hold_agents_to_choice(user, connector, flow, grant)
        connection, notices = store_grant(user, connector, grant, flow.holder)
    except Refusal as refusal:
        audit.record(Action.REFUSAL, user, connector.pk, flow.scopes, refusal.message)
        if FORM in flow.purpose:
            kept_ticks.keep(session, *flow.purpose[FORM])
        raise
    notices += losses
    if flow.holder == OWN:
        revocations.revoke_due_for(user.pk, connector)
        notices += check_held_grants(connection)
    else:
        check_others_soon(connection)  # A provider may drop an older token to make room.
    return notices + _notices_in(flow_finished.send(None, connection=connection, purpose=flow.purpose))


def _hold_agents_to_choice(
    user: User, connector: Connector, flow: pending_flows.PendingFlow, grant: Grant
) -> list[Notice]:
    if AGENTS_KEEP not in flow.purpose:
        return []
    provider, old, chosen = connector.definition, find_connection(user.pk, connector), flow.scopes
    if old and old.reach and grant.reply.scopes is not None and not grant.reply.reach_unknown:
        # Some providers let people untick scopes on their own page.
        dropped = provider.beyond(grant.reply.scopes, provider.hierarchy.expand(old.reach))
        chosen = [scope for scope in provider.hierarchy.expand(chosen) if scope not in dropped]
    answers = scopes_chosen.send(
        None, user=user, connector=connector, chosen=chosen, kept=flow.purpose[AGENTS_KEEP]
    )
    return _notices_in(answers)


def _refuse_if_overtaken(user: User, connector: Connector, flow: pending_flows.PendingFlow) -> None:
    """A flow from an older tab must not bring back what the person has unticked since."""
    own = find_connection(user.pk, connector)
    is_own_choice = AGENTS_KEEP in flow.purpose and AGENT not in flow.purpose
    if own is None or is_own_choice:
        return
    at_start = flow.purpose.get(_UNTICKED, own.unticked)
    if since := [scope for scope in flow.scopes if scope in own.unticked and scope not in at_start]:
        raise InvalidRequest(
            f"You have unticked {spoken(since)} since you began this, so nothing was changed. Start again."
        )


def _notices_in(answers: list[tuple[Any, Any]]) -> list[Notice]:
    return [notice for _, answer in answers if isinstance(answer, list) for notice in answer]


def _bounded(connector: Connector, scopes: list[str]) -> list[str]:
    return bound_scopes(connector.scopes, scopes) if scopes or connector.scopes else []


def _obtain(connector: Connector, flow: pending_flows.PendingFlow, query: Mapping[str, Any]) -> Grant:
    provider, code = connector.definition, query.get("code", "")
    if query.get("error") or not code:
        logger.info(
            "Connector %s: no code came back: %s", connector.pk, explanation(dict(query.items()), [code])
        )
        raise InvalidRequest(_declined(provider.name, query))
    try:
        _bounded(connector, flow.scopes)
    except InvalidRequest:
        raise InvalidRequest(
            f"The scopes allowed for {provider.name} changed while you were away, so nothing was changed. "
            "Start over below."
        ) from None
    sent = provider.scopes_to_send(provider.with_dependencies(flow.scopes, flow.offered))
    with provider_slot(connector):
        asked_at = timezone.now()  # A lifetime counted from later would outlast the token.
        try:
            reply = oauth.exchange_code(
                provider, code=code, verifier=flow.verifier, redirect_uri=connector.redirect_uri
            )
        except ProviderError as error:
            logger.warning("Connector %s: the code exchange failed: %s", connector.pk, error.for_log)
            fix = (
                "Tell your administrator."
                if isinstance(error, ClientRefused | CertificateRefused)
                else "Try again below."
            )
            raise InvalidRequest(
                f"{provider.name} could not be connected: {error}. Nothing was changed. {fix}"
            ) from None
        held = sent if reply.scopes is None else reply.scopes
        account = identity.identify(
            discovery.resolved(provider), reply, None if reply.reach_unknown else held
        )
    grant = Grant(
        reply,
        account,
        asked=sent,
        requested=flow.scopes if flow.remember else None,
        offered=flow.offered,
        at=asked_at,
        by_choice=AGENTS_KEEP in flow.purpose,
    )
    return _with_all_stated(connector, grant, query)


def _with_all_stated(connector: Connector, grant: Grant, query: Mapping[str, Any]) -> Grant:
    """Some providers state the grant only with the account's details, or in the address that leads back here."""
    provider, reply, in_header = connector.definition, grant.reply, grant.account.scopes
    if reply.reach_unknown:
        return grant
    if in_header is not None:
        in_reply = in_header if reply.scopes is None else reply.scopes
        disputed = bool(provider.beyond(in_reply, in_header) or provider.beyond(in_header, in_reply))
        return replace(
            grant, reply=replace(reply, scopes=tidy_scopes([*in_reply, *in_header])), disputed=disputed
        )
    if reply.scopes is not None or provider.unstated_scopes == "unknown":
        return grant
    # These can only add: the browser could have changed the one, and the other may not be about the token.
    in_address = read_scopes(query.get("scope", "")) or ()
    hinted = provider.as_spelt_here([*in_address, *(grant.account.scopes_in_body or ())])
    assumed = connector.scopes if provider.unstated_scopes == "all" else grant.asked or []
    if not provider.beyond(assumed, hinted):
        return grant
    return replace(grant, reply=replace(reply, scopes=tidy_scopes([*assumed, *hinted])))


def _declined(name: str, query: Mapping[str, Any]) -> str:
    error, description = query.get("error", ""), query.get("error_description", "")
    if not error:
        return f"{name} sent you back without a code, so nothing was changed. Start again below."
    cause = DENIED_AT if error == "access_denied" else f"The error {plain(error, 60)} came from"
    return f"{cause} {name}, so nothing was changed." + (
        f" It said: {plain(description)}" if description else ""
    )
