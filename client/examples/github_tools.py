"""An MCP server whose tools use each caller's own GitHub account. docs/client.md says how to run it."""

import os
from typing import Any
from urllib.parse import quote

import anyio.to_thread
import httpx2
import jwt
from mcp.server import MCPServer
from mcp.server.auth.provider import AccessToken
from mcp.server.auth.settings import AuthSettings

from caipe_client import Session
from caipe_client.mcp import CurrentSession, Guard

ISSUER = os.environ["OIDC_ISSUER"]
PORT = int(os.environ.get("PORT", "8100"))
URL = f"http://127.0.0.1:{PORT}/mcp"
AUDIENCE = os.environ.get("OIDC_AUDIENCE", URL)
PIPELINES = os.environ.get("PIPELINES_URL", "http://127.0.0.1:8200")


class Verifier:
    """Accepts only tokens that the single sign-on server issued for this server."""

    def __init__(self) -> None:
        metadata = (
            httpx2.get(f"{ISSUER.rstrip('/')}/.well-known/openid-configuration").raise_for_status().json()
        )
        self.keys = jwt.PyJWKClient(metadata["jwks_uri"])

    async def verify_token(self, token: str) -> AccessToken | None:
        try:
            key = await anyio.to_thread.run_sync(self.keys.get_signing_key_from_jwt, token)
            options: Any = {"require": ["exp", "sub"]}
            claims = jwt.decode(token, key, ["RS256", "ES256"], options, audience=AUDIENCE, issuer=ISSUER)
        except jwt.PyJWTError:
            return None
        if "at_hash" in claims or "events" in claims:  # An ID token or a logout token.
            return None
        return AccessToken(
            token=token, client_id=claims.get("azp", ""), scopes=[], subject=claims["sub"], claims=claims
        )


auth = {"issuer_url": ISSUER, "resource_server_url": URL, "validate_token_resource": False}
server = MCPServer("github-tools", token_verifier=Verifier(), auth=AuthSettings.model_validate(auth))
guard = Guard(server)


async def call(session: Session, method: str, base: str, *path: str) -> str:
    if any(part.strip(".") == "" for part in path):
        raise ValueError("A name is empty, or only dots.")
    url = "/".join([base, *(quote(part, safe="") for part in path)])
    async with httpx2.AsyncClient() as http:
        return (await http.request(method, url, headers=session.headers)).raise_for_status().text


@guard.tool("repo", "read:org")
async def team_repositories(org: str, team: str, session: CurrentSession) -> str:
    """List a team's repositories."""
    return await call(session, "GET", session.base_url, "orgs", org, "teams", team, "repos")


@guard.tool(["read:org", "user"])
async def my_organizations(session: CurrentSession) -> str:
    """List my organizations."""
    return await call(session, "GET", session.base_url, "user", "orgs")


# Scopes cannot tell whether a repository is public, so this stays listed for everyone.
@guard.tool(["public_repo", "repo"], always_listed=True)
async def branches(owner: str, repository: str, session: CurrentSession) -> str:
    """List a repository's branches."""
    return await call(session, "GET", session.base_url, "repos", owner, repository, "branches")


@guard.tool("pipeline:trigger", custom=True)
async def trigger_pipeline(name: str, session: CurrentSession) -> str:
    """Start one of the organization's own pipelines."""
    return await call(session, "POST", PIPELINES, "pipelines", name, "runs")


if __name__ == "__main__":
    server.run("streamable-http", port=PORT)
