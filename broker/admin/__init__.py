"""The admin site's pages for agents and approvals."""

from broker.admin.agent_list import AgentAdmin, AgentForm, WordsField
from broker.admin.approval_list import ApprovalAdmin

__all__ = ["AgentAdmin", "AgentForm", "ApprovalAdmin", "WordsField"]
