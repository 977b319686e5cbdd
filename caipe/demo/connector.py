"""The demo provider as a connector, written the way that an operator would write any other."""

from caipe.demo.provider.scopes import NAME, SCOPES

KEY = "demo"
CLIENT_ID = "caipe-demo"
SECRET_NAME = "DEMO_CLIENT_SECRET"


def connectors_toml(provider_url: str, narrowing: str = "separate_grant") -> str:
    info = "\n".join(
        f'"{scope}" = {{ description = "{description}", access = "{access}" }}'
        for scope, (description, access) in SCOPES.items()
    )
    return f"""\
[connectors.{KEY}]
name = "{NAME}"
description = "A notes app that runs on this machine"
client_id = "{CLIENT_ID}"
client_secret_env = "{SECRET_NAME}"
authorization_url = "{provider_url}/o/authorize/"
token_url = "{provider_url}/o/token/"
revocation_url = "{provider_url}/o/revoke_token/"
identity_url = "{provider_url}/api/me"
identity_scopes = ["profile:read"]
scopes = "{" ".join(SCOPES)}"
narrowing = "{narrowing}"
api_url = "{provider_url}/api"
routes = [
  {{ methods = ["GET", "HEAD"], path = "/me", scopes = ["profile:read"] }},
  {{ methods = ["GET", "HEAD"], path = "/notes", scopes = ["notes:read"] }},
  {{ methods = ["POST"], path = "/notes", scopes = ["notes:write"] }},
  {{ methods = ["DELETE"], path = "/notes", scopes = ["notes:delete"] }},
]

[connectors.{KEY}.scope_info]
{info}
"""
