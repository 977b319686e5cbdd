"""Reading a call from a request, less everything that could make it another call or another person's."""

import re
from dataclasses import dataclass
from urllib.parse import unquote_plus

from broker.gateway.caller import Headers, Message
from broker.issuing import gateway_tokens
from connectors.errors import InvalidRequest
from connectors.text import plain

HOP_BY_HOP = frozenset(
    {"connection", "keep-alive", "te", "trailer", "transfer-encoding", "upgrade", "proxy-connection"}
    | {"proxy-authenticate", "proxy-authorization", "http2-settings"}
)
_DROPPED_HEADERS = HOP_BY_HOP | {
    *("host", "expect", "content-length", "accept-encoding", "cookie", "cookie2"),
    *("authorization", "private-token", "job-token", "deploy-token", "x-api-key", "x-auth-token"),
    *("forwarded", "via", "x-real-ip", "x-client-ip", "true-client-ip", "x-host"),
}
_DROPPED_PREFIXES = ("x-forwarded-", "x-caipe-", "x-envoy-")
# Dropping one of these would send a call that the agent did not mean.
_REFUSED_HEADERS = re.compile(
    r"sudo|as-user|x-http-method|x-(original|rewrite)-(url|uri|method|path)"
    r"|.*(-override|impersonat|on-behalf-of|-select-user|-select-admin).*"
)
# As fields of a query or a form. Servers treat `-`, `.` and a space in a name as `_`.
REFUSED_FIELDS = (
    "_method",
    "sudo",
    "access_token",
    "private_token",
    "job_token",
    "bearer_token",
    "oauth_token",
)
_REFUSED_IN_QUERY = re.compile(
    "|".join(REFUSED_FIELDS)
    + "|client_secret|os_username|os_password|.*http_?method(_override)?|.*method_override"
)
_NEVER_PASSED_METHODS = ("TRACE", "TRACK", "CONNECT")
_CREDENTIAL = re.compile(rb'(?:bearer +|token +token *= *"?|token +)([^\s"]+)"?\s*', re.IGNORECASE)


@dataclass(frozen=True)
class Call:
    method: str
    path: str  # Below the connector's api_url, and still encoded as it was sent.
    query: str
    headers: list[tuple[str, str]]
    content_type: str
    takes_gzip: bool

    @property
    def media_type(self) -> str:
        return re.split("[;,]", self.content_type)[0].strip()

    @property
    def is_compressed(self) -> bool:
        return any(name == "content-encoding" for name, _ in self.headers)


def target_of(scope: Message) -> tuple[str, str]:
    """The connector's key, and the path that follows it."""
    below = scope["raw_path"].decode(errors="replace").removeprefix(gateway_tokens.PATH_PREFIX)
    provider, slash, rest = below.partition("/")
    return provider, slash + rest


def presented_token(headers: Headers) -> str:
    for name, value in headers:
        found = _CREDENTIAL.fullmatch(value) if name == b"authorization" else None
        token = found[1] if found else value.strip() if name == b"private-token" else b""
        if gateway_tokens.PATTERN.fullmatch(text := token.decode("latin-1")):
            return text
    return ""


def read_call(scope: Message, path: str) -> Call:
    method = scope["method"]
    if not (method.isalpha() and method.isupper()) or method in _NEVER_PASSED_METHODS:
        raise InvalidRequest(
            f"The method {plain(method, 20)} is not passed on. Use a usual one, in capitals."
        )
    try:
        query = scope["query_string"].decode()
        given = [(name.decode(), value.decode()) for name, value in scope["headers"]]
        scope["raw_path"].decode()
    except UnicodeDecodeError:
        raise InvalidRequest("The address or a header is not UTF-8. Percent-encode it.") from None
    if "#" in path + query or gateway_tokens.PATTERN.search(path + query):
        raise InvalidRequest("The address holds a # or a gateway token. Send the token in a header alone.")
    for name, _ in query_fields(query):
        if _REFUSED_IN_QUERY.fullmatch(re.sub(r"[-. ]", "_", name.strip("[] ").partition("[")[0].casefold())):
            raise smuggled(f"parameter {plain(name, 40)}")
    content_types = [value for name, value in given if name == "content-type"]
    if len(content_types) > 1:
        raise InvalidRequest("Content-Type is given twice. Send one.")
    names = dict(given)
    # Part of a compressed body could not be opened to look for the provider's token.
    takes_gzip = "range" not in names and "gzip" in names.get("accept-encoding", "").replace("gzip;q=0", "")
    return Call(method, path, query, _passed_headers(given), "".join(content_types).lower(), takes_gzip)


def query_fields(text: str) -> list[tuple[str, str]]:
    """Split at `;` too, as some servers do."""
    pairs = (field.partition("=") for field in re.split("[&;]", text) if field)
    return [(unquote_plus(name), unquote_plus(value)) for name, _, value in pairs]


def smuggled(what: str) -> InvalidRequest:
    return InvalidRequest(
        f"The {what} could change the call's method, path or user, or bring a credential of its own. Leave it out."
    )


def _passed_headers(given: list[tuple[str, str]]) -> list[tuple[str, str]]:
    for_this_hop = {
        word.strip().lower() for name, value in given if name == "connection" for word in value.split(",")
    } - {"content-type"}
    passed = []
    for name, value in given:
        usual = name.replace("_", "-")
        # Servers differ on whether this is the header that says how to read the body.
        if _REFUSED_HEADERS.fullmatch(usual) or name.startswith("content_"):
            raise smuggled(f"header {plain(name, 40)}")
        dropped = usual in _DROPPED_HEADERS or usual.startswith(_DROPPED_PREFIXES) or name in for_this_hop
        if not dropped and not gateway_tokens.PATTERN.search(value):
            passed.append((name, value))
    return passed
