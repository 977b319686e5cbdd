"""Keeps the module paths of release 0.1.0 importing. It is in the lowest layer so that every app can load it."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import CodeType, ModuleType
from typing import Any

# A module that was split has each of its parts, with a space between them.
MOVED = {
    "broker.approvals": "broker.approving.approvals",
    "broker.catalog": "broker.issuing.scope_catalog",
    "broker.checks": "broker.issuing.scope_checks",
    "broker.consent": "broker.approving.consent broker.approving.consent_links broker.approving.questions",
    "broker.naming": "broker.lookups.usernames",
    "broker.plan": "broker.approving.approval_plan",
    "broker.release": "broker.issuing.provider_tokens",
    "broker.rule": "broker.policy.release_rule",
    "broker.satisfaction": "broker.policy.requirements",
    "broker.sessions": "broker.issuing.sessions broker.issuing.session_state",
    "broker.signing": "broker.issuing.signing",
    "broker.standing": "broker.policy.agent_access broker.lookups.current_access",
    "broker.wording": "broker.policy.explanations",
    "caipe.api": "caipe.routing.api",
    "caipe.api_docs": "caipe.routing.api_docs",
    "caipe.errors": "caipe.routing.error_responses",
    "caipe.logs": "caipe.config.logs",
    "caipe.middleware": "caipe.routing.middleware",
    "caipe.monitoring": "caipe.routing.monitoring",
    "caipe.runtimes": "caipe.interop.runtime_routes",
    "caipe.server": "caipe.serving.server",
    "caipe.startup_lock": "caipe.serving.startup_lock",
    "caipe.supervisor": "caipe.serving.supervisor",
    "caipe.upkeep": "caipe.serving.upkeep",
    "caipe.worker": "caipe.serving.worker",
    "connections.access": "connections.token_care.access",
    "connections.bulkhead": "connections.token_care.provider_slots",
    "connections.cards": "connections.pages.cards connections.pages.scope_picker",
    "connections.check": "connections.token_care.health_check",
    "connections.choice": "connections.linking.scope_choice",
    "connections.crypto": "connections.storage.encryption",
    "connections.disconnect": "connections.linking.disconnect",
    "connections.durable": "connections.storage.retried_writes",
    "connections.flow": "connections.linking.oauth_flow",
    "connections.grants": "connections.linking.grants",
    "connections.management.commands.list_user_scopes": "broker.management.commands.list_user_scopes",
    "connections.ordered": "connections.storage.ordered_reads",
    "connections.pending": "connections.linking.pending_flows",
    "connections.personal": "connections.linking.personal_tokens",
    "connections.prepared": "connections.storage.compiled_queries connections.storage.compiled_inserts",
    "connections.refresh": "connections.token_care.refresh",
    "connections.revocations": "connections.token_care.revocations",
    "connections.rotation": "connections.token_care.key_rotation",
    "connections.tokens": "connections.storage.token_set",
    "connectors.http": "connectors.calls.http",
    "connectors.identity": "connectors.calls.identity",
    "connectors.oauth": "connectors.calls.oauth",
    "connectors.replies": "connectors.calls.replies",
    "connectors.revocation": "connectors.calls.revocation",
}


class _MovedModules(MetaPathFinder, Loader):
    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        return ModuleSpec(fullname, self, origin=__file__) if fullname in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        parts = [import_module(name) for name in MOVED[module.__name__].split()]
        if len(parts) == 1:
            # The very same module, so that a script which sets one of its constants still has its way.
            sys.modules[module.__name__] = parts[0]
            return
        for part in parts:
            vars(module).update(
                {name: value for name, value in vars(part).items() if not name.startswith("__")}
            )

    def get_code(self, fullname: str) -> CodeType | None:
        """For `python -m`."""
        name = MOVED[fullname].split()[0]
        spec: Any = find_spec(name)
        code: CodeType | None = spec.loader.get_code(name)
        return code


_FINDER = _MovedModules()


def keep_old_paths() -> None:
    """Ahead of the usual finders, or a file left over from an older install would be found instead."""
    if _FINDER not in sys.meta_path:
        sys.meta_path.insert(0, _FINDER)
