"""Starting granian."""

import os
import socket
import sys
from typing import NoReturn

# Enough that three hanging providers, with six slots each, still leave some for everything else.
THREADS = 20


def port_problem(host: str, port: int) -> str | None:
    """Why the address cannot be served. Granian would silently share a port with another of its kind."""
    try:
        socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET).close()
    except (OSError, OverflowError) as error:
        return str(error)
    return None


def become_server(target: str, host: str, port: int, workers: int, metrics: bool = False) -> NoReturn:
    """Replace this process, so that workers inherit no database connection and signals reach the server."""
    options = {
        "interface": "wsgi",
        "host": host if ":" in host else socket.gethostbyname(host),
        "port": port,
        "workers": workers,
        "blocking-threads": THREADS,
        "backpressure": 1024,
        "workers-kill-timeout": 35,
        "log-level": "error",
    }
    arguments = [f"--{name}={value}" for name, value in options.items()]
    sys.stdout.flush()
    # Granian's own access log would show query strings.
    fixed = ["--no-access-log", "--no-ws", "--respawn-failed-workers"]
    module = "caipe.serving.supervisor" if metrics else "granian"
    os.execv(sys.executable, [sys.executable, "-m", module, *arguments, *fixed, target])
