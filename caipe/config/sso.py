"""The settings of single sign-on."""

from dataclasses import dataclass, field

from connectors.addresses import secure_url
from connectors.environment import Environment
from connectors.errors import ConfigError
from connectors.scopes import split_scopes, tidy_scopes


@dataclass(frozen=True)
class Sso:
    issuer: str
    client_id: str
    client_secret: str = field(default="", repr=False)
    scopes: str = "openid profile email"
    username_claim: str = "preferred_username"
    groups_claim: str = "groups"
    admin_group: str = ""


def read_sso(env: Environment) -> Sso | None:
    sso = Sso(
        issuer=env.text("CAIPE_OIDC_ISSUER").removesuffix("/.well-known/openid-configuration").rstrip("/"),
        client_id=env.text("CAIPE_OIDC_CLIENT_ID"),
        client_secret=env.secret("CAIPE_OIDC_CLIENT_SECRET"),
        scopes=" ".join(tidy_scopes(["openid", *split_scopes(env.text("CAIPE_OIDC_SCOPES", Sso.scopes))])),
        username_claim=env.text("CAIPE_OIDC_USERNAME_CLAIM", Sso.username_claim),
        groups_claim=env.text("CAIPE_OIDC_GROUPS_CLAIM", Sso.groups_claim),
        admin_group=env.text("CAIPE_OIDC_ADMIN_GROUP"),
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
    try:
        secure_url(sso.issuer)
    except ValueError as error:
        raise ConfigError(f"CAIPE_OIDC_ISSUER {error}.") from None
    return sso
