from collections.abc import Iterator
from typing import Any

from django.contrib import admin
from django.db.models import Q, QuerySet
from django.http import HttpRequest
from django.utils.html import format_html_join

from broker.approving import approvals
from broker.approving.approval_lines import ACCESS_IN_WORDS, approval_lines
from broker.approving.blockages import blockage_of, last_session
from broker.lookups.current_access import load_standing
from broker.models import Agent, Approval
from connections.admin.peoples_rows import PeoplesRows, ProviderFilter
from connections.linking.offboarding import Ended, ending
from connections.token_care.revocations import Outcome


class AgentFilter(admin.SimpleListFilter):
    title, parameter_name = "agent", "agent_name"

    def lookups(self, request: HttpRequest, model_admin: Any) -> list[tuple[str, str]]:
        return [(name, name) for name in sorted(Agent.objects.values_list("agent_id", flat=True))]

    def queryset(self, request: HttpRequest, queryset: QuerySet[Approval]) -> QuerySet[Approval]:
        return queryset.filter(agent__in=_agents_named(str(self.value()))) if self.value() else queryset


def _agents_named(agent_id: str) -> list[Any]:
    return list(Agent.objects.filter(agent_id=agent_id).values_list("pk", flat=True))


@admin.register(Approval)
class ApprovalAdmin(PeoplesRows):
    list_display = ("person", "agent", "provider", "status", "approved_for", "approved_at")
    fields = (*list_display, "last_used", "separate_grants")
    list_filter = (AgentFilter, ProviderFilter)
    search_help_text = "Part of a username, or a whole email address, agent id or provider."
    what_revoking_does = "Each agent's sessions for that account end, and it must ask the person again."

    def matching(self, term: str) -> Iterator[Q]:
        yield from super().matching(term)
        if agents := _agents_named(term):
            yield Q(agent__in=agents)

    def status(self, approval: Approval) -> str:
        if not approval.user.is_active:
            return "Person deactivated"
        standing = load_standing(approval.agent, approval.connector, approval.user.username)
        if standing.approval is None:
            return "Ended"
        blockage = blockage_of(standing, last_session(approval, approval.agent.agent_id))
        if blockage is None:
            return "Active"
        return "Blocked" if blockage.is_total else "Partly blocked"

    def approved_for(self, approval: Approval) -> str:
        lines = approval_lines(approval, approval.agent, approval.connector.definition)
        parts = (
            (", ".join(scope.name for scope in line.scopes), ACCESS_IN_WORDS[line.kind]) for line in lines
        )
        return format_html_join("", "<div>{} ({})</div>", parts)

    def last_used(self, approval: Approval) -> str:
        last = last_session(approval, approval.agent.agent_id)
        return f"{last.at:%d %b %Y, %H:%M} UTC" if last else "No use on record"

    @admin.display(description="Tokens made for it")
    def separate_grants(self, approval: Approval) -> str:
        grants = approvals.grants_held_for(approval)
        return (
            "; ".join(f"{', '.join(row.reach or row.asked)} ({row.state.label})" for row in grants) or "None"
        )

    def describe(self, row: Approval) -> str:
        return f"{row.user.username}'s approval of {row.agent.agent_id} at {row.connector.name}"

    def revoke_row(self, row: Approval, by: str) -> list[Ended]:
        outcomes = approvals.withdraw(row, f"{by} revoked it.")
        ended = [ending(row.connector, row.agent.holder, outcome) for outcome in outcomes]
        if not ended and (row.scopes or row.token_withdrawn):
            text = f"{row.connector.name}: if the agent was given the person's own token, that works until it expires."
            ended.append(Ended(row.connector_id, Outcome.UNSUPPORTED, text))
        return ended
