"""Flows that have left for the provider and not yet come back: one per `state`, in the session."""

import hashlib
import json
import secrets
import time
from dataclasses import asdict, dataclass, field
from datetime import timedelta
from typing import Any

from django.contrib.sessions.backends.base import SessionBase

from connections import leases
from connections.storage import encryption
from connectors.errors import InvalidRequest

LIFETIME = timedelta(minutes=10)
MOST_AT_ONCE = 10
_SESSION_KEY = "pending_flows"


@dataclass(frozen=True)
class PendingFlow:
    provider: str
    scopes: list[str]
    remember: bool
    offered: list[str]
    holder: str
    purpose: dict[str, Any]
    verifier: str = field(default_factory=lambda: secrets.token_urlsafe(48), repr=False)


def put(session: SessionBase, user_id: Any, flow: PendingFlow) -> str:
    """Keep the flow, and return its `state`."""
    state = secrets.token_urlsafe(32)
    name = _name(state)
    live = [
        (key, entry) for key, entry in session.get(_SESSION_KEY, {}).items() if entry["until"] > time.time()
    ]
    session[_SESSION_KEY] = dict(live[-(MOST_AT_ONCE - 1) :]) | {
        name: {
            "until": time.time() + LIFETIME.total_seconds(),
            # Sessions are signed, not encrypted, and the verifier is a secret.
            "flow": encryption.seal(json.dumps(asdict(flow)).encode(), f"{name}|{user_id}"),
        }
    }
    return state


def take(session: SessionBase, user_id: Any, provider: str, state: str) -> PendingFlow:
    """The flow of this state, once."""
    name, flows = _name(state), session.get(_SESSION_KEY, {})
    if name not in flows:
        raise InvalidRequest(
            "That reply does not match a connection being set up in this browser, or it was already used. "
            "Nothing was changed; start again below if you need to."
        )
    if flows[name]["until"] <= time.time():
        raise InvalidRequest("That took more than ten minutes, so nothing was changed. Start again below.")
    flow = PendingFlow(**json.loads(encryption.unseal(flows[name]["flow"], f"{name}|{user_id}")))
    if flow.provider != provider:
        raise InvalidRequest(
            "That reply came from the wrong provider, so nothing was changed. Start again below."
        )
    # Two requests can load one session at once, and a code that is spent twice may cancel its token.
    if not leases.claim(name, LIFETIME):
        raise InvalidRequest("That reply was already used. Start again below if you need to.")
    del flows[name]
    session.modified = True
    # Saved now: saving after the slow exchange would undo what other tabs did meanwhile.
    session.save()
    session.modified = False
    return flow


def _name(state: str) -> str:
    return "state:" + hashlib.sha256(state.encode(errors="replace")).hexdigest()
