"""The client of CAIPE Connections. The guard for MCP tools is in `caipe_client.mcp`."""

from caipe_client._auth import BrokerAuth
from caipe_client._broker import AsyncBroker, Broker
from caipe_client._errors import (
    BrokerError,
    BrokerUnavailable,
    ConsentDeclined,
    ConsentRequired,
    InvalidSessionToken,
    MissingScopes,
    ScopeNotAllowed,
    TokenTooBroad,
)
from caipe_client._protocol import Requirement, ScopeCheck, Session, Subject
from caipe_client._verify import SessionVerifier, VerifiedSession

__all__ = [
    "AsyncBroker",
    "Broker",
    "BrokerAuth",
    "BrokerError",
    "BrokerUnavailable",
    "ConsentDeclined",
    "ConsentRequired",
    "InvalidSessionToken",
    "MissingScopes",
    "Requirement",
    "ScopeCheck",
    "ScopeNotAllowed",
    "Session",
    "SessionVerifier",
    "Subject",
    "TokenTooBroad",
    "VerifiedSession",
]
