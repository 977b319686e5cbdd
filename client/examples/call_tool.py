"""A small MCP client for notes_server.py: `python call_tool.py [TOOL [NAME=VALUE ...]]`."""

import asyncio
import os
import sys
from pathlib import Path
from typing import Any

import mcp_types as types
from mcp import Client, StdioServerParameters


async def show_link(context: Any, params: Any) -> types.ElicitResult:
    print(params.message, "Approve at", params.url, flush=True)
    return types.ElicitResult(action="accept")


async def main(tool: str = "", *pairs: str) -> None:
    script = str(Path(__file__).with_name("notes_server.py"))
    server = StdioServerParameters(command=sys.executable, args=[script], env=dict(os.environ))
    opens_links = types.ElicitationCapability(url=types.UrlElicitationCapability())
    async with Client(server, elicitation_callback=show_link, elicitation_capabilities=opens_links) as client:
        if not tool:
            print(*(each.name for each in (await client.list_tools()).tools))
            return
        arguments = {name: value for name, _, value in (pair.partition("=") for pair in pairs)}
        result = await client.call_tool(tool, arguments)
        print(*(part.text for part in result.content if isinstance(part, types.TextContent)))


asyncio.run(main(*sys.argv[1:]))
