"""The settings of single sign-on."""

from dataclasses import dataclass, field

from connectors.addresses import TrustedNetworkUrl, secure_url
from connectors.environment import Environment
from connectors.errors import ConfigError, InvalidRequest
from connectors.scopes import check_names, split_scopes, tidy_scopes
from connectors.text import plain


@dataclass(frozen=True)
class Sso:
    issuer: str
    client_id: str
    client_secret: str = field(default="", repr=False)
    scopes: str = "openid profile email"
    username_claim: str = "preferred_username"
    groups_claim: str = "groups"
    admin_group: str = ""
    subject_claim: str = "sub"
    other_issuers: tuple[str, ...] = ()
    client_auth: str = "auto"
    end_session: bool = False
    # Where this app reaches the issuer, if not at its public address.
    internal_url: str = ""


def read_sso(env: Environment) -> Sso | None:
    sso = Sso(
        issuer=issuer_address(env.text("CAIPE_OIDC_ISSUER")),
        client_id=env.text("CAIPE_OIDC_CLIENT_ID"),
        client_secret=env.secret("CAIPE_OIDC_CLIENT_SECRET"),
        scopes=" ".join(tidy_scopes(["openid", *split_scopes(env.text("CAIPE_OIDC_SCOPES", Sso.scopes))])),
        username_claim=env.text("CAIPE_OIDC_USERNAME_CLAIM", Sso.username_claim),
        groups_claim=env.text("CAIPE_OIDC_GROUPS_CLAIM", Sso.groups_claim),
        admin_group=env.text("CAIPE_OIDC_ADMIN_GROUP"),
        subject_claim=env.text("CAIPE_OIDC_SUBJECT_CLAIM", Sso.subject_claim),
        other_issuers=tuple(env.text("CAIPE_OIDC_OTHER_ISSUERS").replace(",", " ").split()),
        client_auth=env.choice("CAIPE_OIDC_CLIENT_AUTH", ("auto", "body", "basic")),
        end_session=env.boolean("CAIPE_OIDC_END_SESSION", False),
        internal_url=_internal_url(env),
    )
    if sso == Sso("", ""):
        if env.text("CAIPE_EXCHANGE_AUDIENCE"):
            raise ConfigError("CAIPE_EXCHANGE_AUDIENCE needs single sign-on. Set CAIPE_OIDC_ISSUER too.")
        if not env.boolean("CAIPE_LOCAL_PASSWORDS", True):
            raise ConfigError(
                "CAIPE_LOCAL_PASSWORDS is off, so nobody could sign in. Set CAIPE_OIDC_ISSUER too."
            )
        return None
    for name, value in (("CAIPE_OIDC_ISSUER", sso.issuer), ("CAIPE_OIDC_CLIENT_ID", sso.client_id)):
        if not value:
            raise ConfigError(f"Single sign-on is half configured: set {name} too, or unset CAIPE_OIDC_*.")
    _check(sso)
    return sso


def issuer_address(text: str) -> str:
    return text.removesuffix("/.well-known/openid-configuration").rstrip("/")


def _internal_url(env: Environment) -> str:
    url = issuer_address(env.text("CAIPE_OIDC_DISCOVERY_URL"))
    allows_http = env.boolean("CAIPE_OIDC_DISCOVERY_ALLOW_HTTP", False)
    if not url:
        return ""
    try:
        if "?" in secure_url(TrustedNetworkUrl(url) if allows_http else url):
            raise ValueError("must not have a query")
    except ValueError as error:
        is_plain = url.startswith("http:") and not allows_http
        way_out = (
            " On a network that you trust, set CAIPE_OIDC_DISCOVERY_ALLOW_HTTP=true." if is_plain else ""
        )
        raise ConfigError(f"CAIPE_OIDC_DISCOVERY_URL {error}.{way_out}") from None
    return url


def read_exchange_token_audiences(env: Environment) -> list[str]:
    audiences = env.text("CAIPE_EXCHANGE_TOKEN_AUDIENCES").replace(",", " ").split()
    if audiences and not env.text("CAIPE_EXCHANGE_AUDIENCE"):
        raise ConfigError(
            "CAIPE_EXCHANGE_TOKEN_AUDIENCES needs CAIPE_EXCHANGE_AUDIENCE, which turns the runtimes' routes on. "
            "CAIPE's stock runtimes send caipe-credential-service."
        )
    return audiences


def _check(sso: Sso) -> None:
    """What would otherwise fail only when someone signs in."""
    for name, urls in (("CAIPE_OIDC_ISSUER", [sso.issuer]), ("CAIPE_OIDC_OTHER_ISSUERS", sso.other_issuers)):
        try:
            if any("?" in secure_url(url) for url in urls):
                raise ValueError("must not have a query")
        except ValueError as error:
            raise ConfigError(f"{name} {error}.") from None
    for name, value in (
        ("CAIPE_OIDC_CLIENT_ID", sso.client_id),
        ("CAIPE_OIDC_SUBJECT_CLAIM", sso.subject_claim),
    ):
        if plain(value) != value:
            raise ConfigError(f"{name} must be one line of at most 200 printable characters.")
    if not sso.client_secret.isprintable():
        raise ConfigError("CAIPE_OIDC_CLIENT_SECRET holds a line break or a control character.")
    try:
        check_names(sso.scopes.split())
    except InvalidRequest as refusal:
        raise ConfigError(f"CAIPE_OIDC_SCOPES: {refusal.message}") from None
