"""An approval as people read it: a line for each level at which the agent holds something."""

from dataclasses import dataclass

from broker.models import Agent, Approval
from broker.policy.approved_terms import Level, terms_of
from connections.pages.scope_picker import ScopeLine, scope_line
from connectors.provider import Provider

_GROUPS = {
    "token": [Level.TOKEN],
    "gateway": [Level.GATEWAY],
    "read_only": [Level.KEPT_READ_ONLY, Level.READ_ONLY],
}
ACCESS_IN_WORDS = {"token": "token or gateway", "gateway": "gateway only", "read_only": "read only"}


@dataclass(frozen=True)
class ApprovalLine:
    kind: str
    scopes: list[ScopeLine]
    further: list[ScopeLine]  # What else the token can do, where the person accepted that.
    unknown_reach: bool


def approval_lines(approval: Approval | None, agent: Agent, provider: Provider) -> list[ApprovalLine]:
    """A scope shows once, at the highest level that has it."""
    lines, shown = [], list[str]()
    for kind, levels in _GROUPS.items():
        terms, broad = terms_of(approval, levels), agent.allow_broader_token
        scopes = provider.hierarchy.lacking(shown, terms.scopes)
        further = provider.beyond(terms.scopes, terms.broader_scopes) if broad else []
        shown += scopes
        if scopes:
            described = [[scope_line(provider, scope) for scope in each] for each in (scopes, further)]
            lines.append(ApprovalLine(kind, described[0], described[1], broad and bool(terms.unknown_grants)))
    return lines
