import httpx2
from mcp.server import MCPServer

from caipe_client import Session
from caipe_client.mcp import CurrentSession, Guard

server = MCPServer("notes", log_level="WARNING")
guard = Guard(server, user=lambda: "demo", delivery="gateway")


def notes(session: Session, method: str, **form: str) -> str:
    reply = httpx2.request(method, f"{session.base_url}/notes", headers=session.headers, data=form)
    return reply.raise_for_status().text


@guard.tool("notes:read")
def list_notes(session: CurrentSession) -> str:
    """List my notes."""
    return notes(session, "GET")


@guard.tool("notes:write")
def add_note(text: str, session: CurrentSession) -> str:
    """Add a note."""
    return notes(session, "POST", text=text)


@guard.tool("notes:delete")
def delete_notes(session: CurrentSession) -> str:
    """Delete all my notes."""
    return notes(session, "DELETE")


server.run()
