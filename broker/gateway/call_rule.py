"""The rule for each call. docs/gateway.md has it as a table."""

from broker.approving import consent_links
from broker.errors import InsufficientScope, ScopeNotAllowed
from broker.gateway.admission import Admission
from broker.gateway.call import Call
from broker.gateway.errors import ReadOnly, RouteNotAllowed
from broker.policy import explanations
from broker.policy.approved_terms import Delivery
from broker.policy.release_rule import Consent, NotAllowed, as_the_user_limited_it, decide
from broker.policy.requirements import Requirement, as_requirement, describe, missing_scopes, scopes_in, unmet
from connectors.errors import Refusal
from connectors.route_rules.table import Ruling
from connectors.text import plain


def check_not_denied(admission: Admission, call: Call, ruling: Ruling) -> None:
    if ruling.denied:
        raise RouteNotAllowed(
            f"{_named(call)} is never passed on to {admission.standing.connector.name}: a rule denies it, "
            "or it is outside the API. Such routes can make or show credentials that outlive a revocation."
        )


def scopes_lacking(admission: Admission, call: Call, ruling: Ruling, is_read: bool) -> Requirement:
    """Empty if the call may be passed on. Raises a refusal that no scope would mend."""
    standing = admission.standing
    check_not_denied(admission, call, ruling)
    if standing.delivery is Delivery.READ_ONLY and not is_read:
        hint = " GraphQL passes only as plain JSON that holds nothing but queries." if ruling.graphql else ""
        raise ReadOnly(
            f"{_named(call)} could change something, and this session may only read, "
            f"as the agent asked or the user chose.{hint}"
        )
    held = standing.provider.hierarchy.expand(admission.session.event.scopes)
    if lacking := unmet(held, ruling.scopes + _widening_scopes(admission, ruling)):
        return lacking
    if not ruling.listed and not admission.token_within_approval:
        raise RouteNotAllowed(
            f"No rule says which scopes {_named(call)} needs, and the user's token can do more than they "
            f"approved. The operator can add a rule to routes in the table [connectors.{standing.connector.pk}]."
        )
    return ()


def _widening_scopes(admission: Admission, ruling: Ruling) -> Requirement:
    """The provider answers by the token's scopes, so one that widens this call must be the session's too."""
    if not ruling.if_token_has or admission.token_within_approval:
        return ()
    reach = admission.release.connection.reach
    has = ruling.if_token_has if reach is None else admission.standing.provider.hierarchy.expand(reach)
    return tuple((scope,) for scope in ruling.if_token_has if scope in has)


def refusal_for_lacking(admission: Admission, call: Call, lacking: Requirement, is_read: bool) -> Refusal:
    """With a consent link if the user must act, and so this may write to the database."""
    standing, granted = admission.standing, admission.session.event.scopes
    wanted = as_requirement(granted) + lacking
    standing = as_the_user_limited_it(standing, wanted)
    verdict = decide(standing, wanted)
    needs = f"{_named(call)} needs {describe(lacking)}"
    if standing.delivery is Delivery.READ_ONLY and not is_read:
        return ReadOnly(f"{needs}, which the user allows for reading only.")
    if isinstance(verdict, NotAllowed):
        return ScopeNotAllowed(f"{needs}. {explanations.not_allowed(standing, verdict)}")
    if isinstance(verdict, Consent):
        link = consent_links.link_for(standing, wanted)
        return InsufficientScope(
            f"{needs}. Send the user to consent_url, then open a session with that too.",
            approved=granted,
            missing=verdict.missing,
            consent_url=link.url,
            declined=link.follows_decline,
        )
    approved = [scope for scope in scopes_in(lacking) if scope in standing.approved]
    missing = missing_scopes(standing.provider.hierarchy, set(), lacking, approved) or scopes_in(lacking)
    return InsufficientScope(f"{needs}. Open a session with that too.", approved=granted, missing=missing)


def _named(call: Call) -> str:
    return f"{call.method} {plain(call.path or '/')}"
