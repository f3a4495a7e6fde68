"""Serves a live page on loopback: its own files, and the answers of one view as JSON."""

import errno
import socket
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any, Self
from urllib.parse import parse_qsl

import msgspec

from hil.errors import InputError, explain

HOST, DEFAULT_PORT = "127.0.0.1", 8642
Query = Mapping[str, str]

_STATIC = Path(__file__).with_name("static")
_TYPES = {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
# Any port may follow the name, since an SSH tunnel can end on another. A foreign site that makes its own
# name resolve to loopback still sends that name.
_OWN_NAMES = (HOST, "localhost")
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; "
    "img-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
_OPEN_PAGE_S = 3.0


@dataclass(frozen=True)
class View:
    script: str
    """The module in `static/` that draws it."""
    answers: Mapping[str, Callable[[Query], Any]]
    """Each is served at `/api/NAME`, from any thread. Arrays become lists, and NaN becomes null."""


def listen(port: int | None) -> socket.socket:
    """A socket on loopback. With no port, it has the default one, or any free one if that is taken."""
    if port is not None and not 0 <= port <= 65535:
        raise InputError(f"--port is {port}. Give one from 1024 to 65535, or 0 for any that is free.")
    try:
        return socket.create_server((HOST, DEFAULT_PORT if port is None else port))
    except OSError as error:
        if port is None and error.errno == errno.EADDRINUSE:
            return listen(0)
        reason = "another program has it" if error.errno == errno.EADDRINUSE else error.strerror
        raise InputError(f"Cannot listen on port {port}: {reason}. Choose another --port.") from None


def url_of(listener: socket.socket) -> str:
    return f"http://{HOST}:{listener.getsockname()[1]}/"


class LiveServer(ThreadingHTTPServer):
    """A context manager, which serves from threads of its own. `port` may be a socket from `listen`."""

    def __init__(self, view: View, port: int | socket.socket | None = None) -> None:
        listener = port if isinstance(port, socket.socket) else listen(port)
        super().__init__(listener.getsockname(), _PageRequest, bind_and_activate=False)
        self.socket.close()
        self.socket, self.view, self.url = listener, view, url_of(listener)
        self.asked_at: float | None = None
        self.files = {
            f"/{path.relative_to(_STATIC)}": (_TYPES[path.suffix], path.read_bytes())
            for path in _STATIC.rglob("*")
            if path.suffix in _TYPES
        }
        page = (_STATIC / "index.html").read_text(encoding="utf-8").replace("VIEW.js", view.script)
        self.files["/"] = ("text/html", page.encode())

    def __enter__(self) -> Self:
        threading.Thread(target=self.serve_forever, args=(0.2,), name="live page", daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self.shutdown()
        self.server_close()

    @property
    def has_open_page(self) -> bool:
        return self.asked_at is not None and time.monotonic() - self.asked_at < _OPEN_PAGE_S


class _PageRequest(BaseHTTPRequestHandler):
    server: LiveServer
    timeout = 10

    def handle(self) -> None:
        with suppress(ConnectionError):  # the tab was closed
            super().handle()

    def do_GET(self) -> None:
        path, _, query = self.path.partition("?")
        answer = self.server.view.answers.get(path[5:]) if path.startswith("/api/") else None
        name, _, port = self.headers.get("Host", "").lower().partition(":")
        if name not in _OWN_NAMES or not (port or "0").isdecimal():
            self._send(HTTPStatus.FORBIDDEN, "text/plain", f"Open this page as {self.server.url}".encode())
        elif answer:
            self.server.asked_at = time.monotonic()
            try:
                status, content = HTTPStatus.OK, _json(answer(dict(parse_qsl(query))))
            except Exception as raised:
                error = explain(raised)
                bad = isinstance(error, InputError)
                status = HTTPStatus.BAD_REQUEST if bad else HTTPStatus.INTERNAL_SERVER_ERROR
                content = _json({"error": str(error).encode(errors="replace").decode()})
            self._send(status, "application/json", content)
        elif path in self.server.files:
            self._send(HTTPStatus.OK, *self.server.files[path])
        else:
            self._send(HTTPStatus.NOT_FOUND, "text/plain", b"There is no such page.")

    def _send(self, status: HTTPStatus, kind: str, content: bytes) -> None:
        self.send_response(status)
        own = {"Content-Type": f"{kind}; charset=utf-8", "Content-Length": str(len(content))}
        for name, value in (own | _HEADERS).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(content)

    def log_message(self, format: str, *args: Any) -> None:
        pass


def _json(value: Any) -> bytes:
    return msgspec.json.encode(value, enc_hook=lambda array: array.tolist())
