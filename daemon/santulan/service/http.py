"""Serves /metrics, /healthz and /readyz, on threads of its own so that no other work can delay an answer."""

import socket
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer

from prometheus_client import CollectorRegistry
from prometheus_client.exposition import choose_encoder

from santulan.errors import Refusal

Check = Callable[[], str | None]  # What is wrong, or None.


class Endpoints(ThreadingTCPServer):
    """Bound when made, so that a taken port is refused before anything starts."""

    allow_reuse_address = daemon_threads = True
    request_queue_size = 64

    def __init__(self, listen: str, registry: CollectorRegistry, checks: Mapping[str, Check]) -> None:
        self.registry, self.checks = registry, checks
        self._host, _, port = listen.rpartition(":")
        self.address_family = socket.AF_INET6 if ":" in self._host else socket.AF_INET
        try:
            super().__init__((self._host.strip("[]"), int(port)), _Request)
        except (OSError, OverflowError, TypeError) as error:
            cause = getattr(error, "strerror", None) or error
            raise Refusal(f"cannot listen on {listen}: {cause}. Set daemon.listen or SANTULAN_HTTP_LISTEN") from None

    @property
    def address(self) -> str:
        return f"{self._host or '0.0.0.0'}:{self.server_address[1]}"

    @contextmanager
    def serving(self) -> Iterator[None]:
        threading.Thread(target=self.serve_forever, args=[0.1], name="santulan-http", daemon=True).start()
        with self:
            try:
                yield
            finally:
                self.shutdown()


class _Request(BaseHTTPRequestHandler):
    server: Endpoints
    timeout = 10
    server_version, sys_version = "santulan", ""

    def handle(self) -> None:
        try:
            super().handle()
        except ConnectionError:
            self.close_connection = True

    def do_GET(self) -> None:
        path, form = self.path.partition("?")[0], "text/plain; charset=utf-8"
        if path == "/metrics":
            encode, form = choose_encoder(self.headers.get("Accept", ""))
            status, body = HTTPStatus.OK, encode(self.server.registry)
        elif check := self.server.checks.get(path):
            problem = check()
            status, body = HTTPStatus.SERVICE_UNAVAILABLE if problem else HTTPStatus.OK, f"{problem or 'ok'}\n".encode()
        else:
            status, body = HTTPStatus.NOT_FOUND, b"try /metrics, /healthz or /readyz\n"
        self.send_response(status)
        self.send_header("Content-Type", form)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body)

    do_HEAD = do_GET

    def log_message(self, format: str, *args: object) -> None:
        """A probe every few seconds is not news."""
