"""What each preset's provider expects and sends, after its documentation."""

from dataclasses import dataclass, field

import jwt


@dataclass(frozen=True)
class Sample:
    authorize: str
    token: str
    choice: list
    reply: dict | str
    granted: list | None
    identity: tuple
    account: tuple
    dead_grant: tuple
    wrong_secret: tuple
    revoke: tuple | None = None
    extra_params: dict = field(default_factory=dict)
    sends_json: bool = False


_ID_TOKEN = jwt.encode({"account_id": "PACC", "user_id": "PUSR", "subdomain": "acme"}, "k" * 32)
_TOKENS = {"access_token": "first+token", "refresh_token": "first+refresh", "token_type": "bearer"}

SAMPLES = {
    "github": Sample(
        authorize="https://github.com/login/oauth/authorize",
        token="https://github.com/login/oauth/access_token",
        choice=["repo", "read:org"],
        reply="access_token=first%2Btoken&expires_in=28800&refresh_token=first%2Brefresh"
        "&refresh_token_expires_in=15897600&scope=read%3Aorg%2Crepo&token_type=bearer",
        granted=["read:org", "repo"],
        identity=("https://api.github.com/user", {"id": 583231, "login": "octocat", "name": None}),
        account=("583231", "octocat"),
        dead_grant=(200, {"error": "bad_refresh_token"}),
        wrong_secret=(200, {"error": "incorrect_client_credentials"}),
        revoke=("DELETE", "https://api.github.com/applications/the-id/token", 204),
    ),
    "atlassian": Sample(
        authorize="https://auth.atlassian.com/authorize",
        token="https://auth.atlassian.com/oauth/token",
        choice=["offline_access", "read:me", "read:jira-work"],
        reply=_TOKENS | {"expires_in": 3600, "scope": "read:jira-work read:me offline_access"},
        granted=["read:jira-work", "read:me", "offline_access"],
        identity=("https://api.atlassian.com/me", {"account_id": "557058:aa", "name": "Mia"}),
        account=("557058:aa", "Mia"),
        dead_grant=(403, {"error": "unauthorized_client", "error_description": "refresh_token is invalid"}),
        wrong_secret=(401, {"error": "access_denied", "error_description": "Unauthorized"}),
        extra_params={"audience": "api.atlassian.com", "prompt": "consent"},
        sends_json=True,
    ),
    "webex": Sample(
        authorize="https://webexapis.com/v1/authorize",
        token="https://webexapis.com/v1/access_token",
        choice=["spark:people_read", "spark:rooms_read"],
        reply=_TOKENS | {"expires_in": 1209599, "refresh_token_expires_in": 7775999},
        granted=None,
        identity=(
            "https://webexapis.com/v1/people/me",
            {"id": "Y2lzY28", "displayName": "Wen", "emails": []},
        ),
        account=("Y2lzY28", "Wen"),
        dead_grant=(400, {"message": "The refresh token is expired or revoked.", "errors": []}),
        wrong_secret=(400, {"message": "Invalid client secret.", "errors": []}),
        revoke=("POST", "https://idbroker.webex.com/idb/oauth2/v1/revoke", 200),
    ),
    "pagerduty": Sample(
        authorize="https://identity.pagerduty.com/oauth/authorize",
        token="https://identity.pagerduty.com/oauth/token",
        choice=["incidents.read", "users.read"],
        reply=_TOKENS
        | {"expires_in": 86400, "scope": "openid incidents.read users.read", "id_token": _ID_TOKEN},
        granted=["openid", "incidents.read", "users.read"],
        identity=("https://api.pagerduty.com/users/me", {"user": {"id": "PUSR", "name": "Pat"}}),
        account=("PACC/PUSR", "Pat"),
        dead_grant=(400, {"error": "invalid_grant"}),
        wrong_secret=(401, {"error": "invalid_client"}),
    ),
    "gitlab": Sample(
        authorize="https://gitlab.com/oauth/authorize",
        token="https://gitlab.com/oauth/token",
        choice=["read_api"],
        reply=_TOKENS | {"expires_in": 7200, "scope": "read_api", "created_at": 1607635748},
        granted=["read_api"],
        identity=("https://gitlab.com/api/v4/user", {"id": 7, "username": "tanuki", "name": "T"}),
        account=("7", "tanuki"),
        dead_grant=(400, {"error": "invalid_grant"}),
        wrong_secret=(401, {"error": "invalid_client"}),
        revoke=("POST", "https://gitlab.com/oauth/revoke", 200),
    ),
}
