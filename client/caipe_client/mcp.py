"""Guards for tools on the official MCP SDK. Needs the `mcp` extra."""

import json
import logging
import os
import uuid
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple, TypeAlias, TypeVar

import anyio

from caipe_client._broker import AsyncBroker
from caipe_client._errors import BrokerError, ConsentDeclined, ConsentRequired
from caipe_client._naming import Caller, Naming
from caipe_client._protocol import Delivery, Items, Session, Subject, User, as_items
from caipe_client._rejections import Call, TokenRejected, current_call, watched

try:
    import mcp_types as types
    from mcp.server import MCPServer, MethodMiddleware, ServerRequestContext
    from mcp.server.auth.middleware.auth_context import get_access_token
    from mcp.server.mcpserver import Resolve
    from mcp.shared.exceptions import MCPError, UrlElicitationRequiredError
    from mcp_types.version import MODERN_PROTOCOL_VERSIONS
except ImportError as error:
    raise ImportError(
        "caipe_client.mcp needs the mcp extra. Install it with: pip install 'caipe-client[mcp]'",
        name=error.name,
    ) from None

__all__ = ["CurrentSession", "Guard", "TokenRejected", "user_from_claim"]

logger = logging.getLogger(__name__)
ToolT = TypeVar("ToolT", bound=Callable[..., Any])

_CONSENT_KEY = "caipe-consent"
_LIST_SECONDS = 3
_MOST_LINKS = 1000
_DECLINED = "The tool did not run, because the user chose not to give it access."


async def _current_session() -> Session:
    try:
        return current_call.get().session
    except LookupError:
        raise RuntimeError("A tool that takes CurrentSession must be declared with guard.tool().") from None


# The type of a tool's parameter that receives its session. It is not part of the tool's schema.
CurrentSession: TypeAlias = Annotated[Session, Resolve(_current_session)]


def _signed_in_subject() -> Subject | None:
    token = get_access_token()
    if token is None:
        return None
    claims, name = token.claims or {}, os.environ.get("CAIPE_OIDC_SUBJECT_CLAIM", "").strip() or "sub"
    issuer, subject = claims.get("iss"), token.subject if name == "sub" else claims.get(name)
    return (
        Subject(issuer, subject) if subject and isinstance(subject, str) and isinstance(issuer, str) else None
    )


def user_from_claim(name: str) -> Callable[[], str | None]:
    """Take the username from a claim of the caller's token. Safe only if nobody can choose or reuse its value."""

    def user() -> str | None:
        token = get_access_token()
        claims = {"sub": token.subject} | (token.claims or {}) if token else {}
        unverified = name == "email" and claims.get("email_verified") in (False, "false")
        value = None if unverified else claims.get(name)
        return value if isinstance(value, str) else None

    return user


class _Route(NamedTuple):
    """How a tool reaches its provider. The names are those of the client's options."""

    provider_name: str | None
    delivery: Delivery | None
    read_only: bool | None


@dataclass(frozen=True)
class _Rule:
    requirement: Items
    route: _Route
    custom: bool
    always_listed: bool


class Guard(MethodMiddleware):
    """Filters a server's tool list, checks every call, and asks for consent when that would help.

    `user` names the caller to the broker; by default, by issuer and subject. An agent that has
    `user_token_audience` passes the caller's own token instead.
    `delivery` is the default for its tools. `consent_wait` is how many seconds a call waits for the
    approval once the user has agreed to open the link.
    """

    def __init__(
        self,
        server: MCPServer[Any],
        broker: AsyncBroker | None = None,
        *,
        user: Callable[[], User | None] = _signed_in_subject,
        provider_name: str | None = None,
        consent_wait: float = 45,
        delivery: Delivery | None = None,
    ) -> None:
        self._server, self._broker = server, broker or AsyncBroker()
        self._user = user
        self._provider_name, self._consent_wait = provider_name, consent_wait
        self._delivery = delivery
        self._rules: dict[str, _Rule] = {}
        self._naming = Naming()
        self._links_sent: dict[tuple[_Rule, User | None], ConsentRequired] = {}
        server.middleware.append(self)

    def tool(
        self,
        *requirement: str | Sequence[str],
        provider_name: str | None = None,
        custom: bool = False,
        always_listed: bool = False,
        delivery: Delivery | None = None,
        read_only: bool = False,
        **options: Any,
    ) -> Callable[[ToolT], ToolT]:
        """Like `server.tool(**options)`, for a tool that needs every item; a list is a set of alternatives."""
        names_an_account = (provider_name or self._provider_name) and not custom
        well_formed = all(isinstance(item, str | list | tuple) and item for item in requirement)
        if not well_formed or not (requirement or names_an_account):
            raise ValueError(
                'Name the scopes, as in @guard.tool("repo"). A tool that needs an account but no scope gives '
                "provider_name, and one that needs neither takes @server.tool()."
            )
        delivery = delivery or (None if custom else self._delivery)
        if delivery not in (None, "token", "gateway") or (custom and delivery == "gateway"):
            raise ValueError('delivery is "token" or "gateway", and custom scopes have no gateway.')
        if read_only and delivery != "gateway":
            raise ValueError('A token cannot be kept to reading. With read_only, give delivery="gateway".')
        route = _Route(provider_name or self._provider_name, delivery, read_only or None)
        rule = _Rule(as_items(requirement), route, custom, always_listed)

        def register(function: ToolT) -> ToolT:
            name = options.get("name") or function.__name__
            if name in self._rules:
                raise ValueError(f"There is already a tool named {name}.")
            self._rules[name] = rule
            self._server.tool(**options)(watched(function))
            return function

        return register

    async def on_list_tools(
        self, ctx: ServerRequestContext[Any], params: types.PaginatedRequestParams, call_next: Any
    ) -> types.ListToolsResult:
        result: types.ListToolsResult = await call_next(ctx, params)
        result.cache_scope = "private"  # The list is this caller's, whatever the server says of its own.
        try:
            with anyio.fail_after(_LIST_SECONDS):
                hidden = await self._unavailable()
        except (BrokerError, TimeoutError) as error:
            # Filtering is a convenience; each call is still checked.
            logger.warning("Listing every tool, because the scope check failed: %r", error)
            return result
        result.tools = [tool for tool in result.tools if tool.name not in hidden]
        return result

    def _caller(self) -> Caller:
        user, token = self._user(), get_access_token()
        return Caller(user, token.token if token and user else None)

    async def _session(self, rule: _Rule, caller: Caller, rejected: Session | None = None) -> Session:
        """Never from the cache, so that a revocation holds on the very next call."""
        options = {"reuse": False, "rejected": rejected, **rule.route._asdict()}
        return await self._naming.ask(caller, self._broker.get_session, rule.requirement, **options)

    async def _unavailable(self) -> set[str]:
        caller, by_route = self._caller(), dict[_Route, dict[str, Items]]()
        for name, rule in self._rules.items():
            if not rule.always_listed and (caller.user or rule.custom):
                by_route.setdefault(rule.route, {})[name] = rule.requirement
        hidden = set()
        for route, requirements in by_route.items():
            checks = await self._naming.ask(caller, self._broker.check, requirements, **route._asdict())
            hidden |= {name for name, check in checks.items() if check.status == "unavailable"}
        return hidden

    async def on_call_tool(
        self,
        ctx: ServerRequestContext[Any],
        params: types.CallToolRequestParams,
        call_next: Callable[..., Awaitable[types.Result]],
    ) -> types.Result:
        rule = self._rules.get(params.name)
        if rule is None:
            return await call_next(ctx, params)
        caller = Caller() if rule.custom else self._caller()
        if not caller.user and not rule.custom:
            return _failure("This tool works for a signed-in user, and the request does not say who that is.")
        answer = (params.input_responses or {}).pop(_CONSENT_KEY, None)
        if answer is not None:
            params.input_responses = params.input_responses or None
            if getattr(answer, "action", None) != "accept":
                return _failure(_DECLINED)
        try:
            session = await (self._session if answer is None else self._session_once_answered)(rule, caller)
        except ConsentRequired as needed:
            self._note_link(rule, caller, needed)
            return _ask_for_consent(ctx, needed, asked_before=answer is not None)
        except BrokerError as error:
            return _failure(f"The tool did not run. {error}")
        if session is None:
            return _failure(_DECLINED)
        reset = current_call.set(call := Call(session))
        try:
            result = await call_next(ctx, params)
        except MCPError as error:
            cleaned = _without(session.token, error.error)
            raise (error if cleaned is error.error else MCPError.from_error_data(cleaned)) from None
        finally:
            current_call.reset(reset)
        if call.rejected and caller.user:
            return await self._after_rejection(ctx, rule, caller, session, asked_before=answer is not None)
        return _without(session.token, result)

    async def _after_rejection(
        self,
        ctx: ServerRequestContext[Any],
        rule: _Rule,
        caller: Caller,
        session: Session,
        asked_before: bool,
    ) -> types.Result:
        """The tool is not run again here, since it may have done part of its work."""
        try:
            renewed = await self._session(rule, caller, rejected=session)
        except ConsentRequired as needed:
            return _ask_for_consent(ctx, needed, asked_before)
        except BrokerError as error:
            return _failure(f"The provider rejected the tool's token. {error}")
        if renewed.token == session.token or session.token_type == "gateway":
            return _failure(
                "The provider rejected the tool's token. The user can check it in My Connections."
            )
        return _failure("The provider rejected the tool's token, which has now been renewed. Try again.")

    async def _session_once_answered(self, rule: _Rule, caller: Caller) -> Session | None:
        """None if the user declines. A client retries as soon as they agree to open the link, long before that."""
        needed = self._links_sent.pop((rule, caller.user), None)
        if needed is None:  # Another replica sent the link.
            try:
                return await self._session(rule, caller)
            except ConsentRequired as refusal:
                needed = refusal
        try:
            with suppress(TimeoutError):
                await self._broker.wait_for_consent(needed, timeout=self._consent_wait)
        except ConsentDeclined:
            return None
        return await self._session(rule, caller)

    def _note_link(self, rule: _Rule, caller: Caller, needed: ConsentRequired) -> None:
        self._links_sent[rule, caller.user] = needed
        if len(self._links_sent) > _MOST_LINKS:
            del self._links_sent[next(iter(self._links_sent))]


def _failure(text: str) -> types.CallToolResult:
    return types.CallToolResult(content=[types.TextContent(type="text", text=text)], is_error=True)


def _ask_for_consent(
    ctx: ServerRequestContext[Any], needed: ConsentRequired, asked_before: bool
) -> types.Result:
    """The SDK neither checks that a client can open links nor picks the form for its revision."""
    message = f"This tool needs your approval for {' and '.join(needed.missing_scopes) or 'your account'}."
    if isinstance(needed, ConsentDeclined):
        message += " You declined last time."
    capabilities = ctx.session.client_capabilities
    if asked_before or not (
        capabilities and capabilities.elicitation and capabilities.elicitation.url is not None
    ):
        return _failure(f"{message} Open {needed.consent_url} and approve, then try again.")
    link = types.ElicitRequestURLParams(message=message, url=needed.consent_url)
    if ctx.protocol_version in MODERN_PROTOCOL_VERSIONS:
        return types.InputRequiredResult(input_requests={_CONSENT_KEY: types.ElicitRequest(params=link)})
    raise UrlElicitationRequiredError([link.model_copy(update={"elicitation_id": uuid.uuid4().hex})], message)


ModelT = TypeVar("ModelT", types.Result, types.ErrorData)


def _without(token: str, model: ModelT) -> ModelT:
    """A last defence: tools echo requests and errors by accident, and a token must not reach the client."""
    text, escaped = model.model_dump_json(by_alias=True, exclude_none=True), json.dumps(token)[1:-1]
    return model.model_validate_json(text.replace(escaped, "[withheld]")) if escaped in text else model
