"""A provider's API on loopback, which keeps every request exactly as it arrived."""

import contextlib
import hashlib
import json
import threading
from dataclasses import dataclass
from email.message import Message
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


@dataclass
class Seen:
    method: str
    target: str
    headers: Message
    body: bytes = b""  # The first few megabytes.
    digest: str = ""  # Set once all of the body has come.

    @property
    def token(self):
        return self.headers["Authorization"].removeprefix("Bearer ")


class Api:
    """Answers `{"ok": true}`, or what `reply(handler, seen)` sends."""

    def __init__(self, port=0):
        self.seen, self.closing = [], threading.Event()
        self.answer(200, {"ok": True})
        self.server = _Server(("127.0.0.1", port), _Handler)
        self.server.api = self
        self.url = f"http://127.0.0.1:{self.server.server_port}"
        threading.Thread(target=self.server.serve_forever, args=(0.01,), daemon=True).start()

    def answer(self, status, body=b"", **headers):
        named = {name.replace("_", "-"): value for name, value in headers.items()}
        self.reply = lambda handler, seen: handler.send(status, body, named)

    @property
    def calls(self):
        return [f"{seen.method} {seen.target}" for seen in self.seen]

    def close(self):
        if not self.closing.is_set():
            self.closing.set()
            self.server.shutdown()
            self.server.server_close()


class _Server(ThreadingHTTPServer):
    request_queue_size = 1024
    block_on_close = False


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def __getattr__(self, name):
        if name.startswith("do_"):
            return self.respond
        raise AttributeError(name)

    def respond(self):
        api, digest = self.server.api, hashlib.sha256()
        # Each connection serves one request, so that none outlives its test.
        self.close_connection = True
        seen = Seen(self.command, self.requestline.split(" ")[1], self.headers)
        api.seen.append(seen)
        with contextlib.suppress(ConnectionError, EOFError):
            for piece in self.pieces():
                digest.update(piece)
                seen.body += piece if len(seen.body) < 4 * 2**20 else b""
            seen.digest = digest.hexdigest()
            api.reply(self, seen)

    def pieces(self):
        if "Transfer-Encoding" not in self.headers:
            yield from self.exactly(int(self.headers.get("Content-Length", 0)))
            return
        while line := self.rfile.readline():
            yield from self.exactly(size := int(line, 16))
            self.rfile.readline()
            if not size:
                return
        raise EOFError

    def exactly(self, left):
        while left:
            if not (piece := self.rfile.read1(min(left, 2**20))):
                raise EOFError
            left -= len(piece)
            yield piece

    def start(self, status, headers):
        self.send_response(status)
        for name, value in {"Connection": "close", **headers}.items():
            self.send_header(name, str(value))
        self.end_headers()

    def send(self, status, body, headers=()):
        raw = body if isinstance(body, bytes) else json.dumps(body).encode()
        kind = {} if isinstance(body, bytes) else {"Content-Type": "application/json"}
        self.start(status, ({} if status == 204 else {"Content-Length": len(raw)}) | kind | dict(headers))
        self.wfile.write(b"" if self.command == "HEAD" else raw)

    def stream(self, chunks, headers):
        self.start(200, {"Transfer-Encoding": "chunked", **headers})
        for chunk in chunks:
            self.wfile.write(b"%x\r\n%s\r\n" % (len(chunk), chunk))
        self.wfile.write(b"0\r\n\r\n")

    def log_message(self, *arguments):
        pass
