"""Serves the live page on loopback. It answers two GET requests, and changes nothing."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl

import numpy as np

from grid.errors import InputError
from gridloop.pages.live import LiveView
from gridloop.pages.render import as_html, as_json
from gridloop.pages.vega import bundling
from gridloop.wire.addresses import LOOPBACK
from store.errors import StoreError

_OWN_NAMES = (LOOPBACK, "localhost", "[::1]")


@contextmanager
def serving(view: LiveView, port: int, flag: str) -> Iterator[str]:
    """Yields the page's address. `flag` is the option that gave the port."""
    with bundling() as vega:
        shell, turn = as_html(None, vega()), threading.Lock()

    class Handler(BaseHTTPRequestHandler):
        timeout = 30

        def do_GET(self) -> None:
            path, _, query = self.path.partition("?")
            host = self.headers.get("Host", "").lower()
            # Another site could otherwise read the page by pointing its own name at loopback.
            if host not in _OWN_NAMES and host.rpartition(":")[0] not in _OWN_NAMES:
                self._reply(HTTPStatus.FORBIDDEN, "text/plain", f"ask for {LOOPBACK} or localhost")
            elif path == "/":
                self._reply(HTTPStatus.OK, "text/html", shell)
            elif path == "/page.json":
                self._reply(*self._page(query))
            else:
                self._reply(HTTPStatus.NOT_FOUND, "text/plain", "there is only /")

        def _page(self, query: str) -> tuple[HTTPStatus, str, str]:
            chosen = {key: int(v) for key, v in parse_qsl(query) if v.isdecimal() and len(v) < 9}
            try:
                with turn, np.errstate(all="ignore"):
                    return HTTPStatus.OK, "application/json", as_json(view.page(chosen))
            except (InputError, StoreError) as error:
                return HTTPStatus.SERVICE_UNAVAILABLE, "text/plain", str(error)

        def _reply(self, status: HTTPStatus, kind: str, text: str) -> None:
            body = text.encode()
            with suppress(OSError):  # the browser has gone
                self.send_response(status)
                self.send_header("Content-Type", f"{kind}; charset=utf-8")
                self.send_header("Content-Length", str(len(body)))
                self.send_header("Cache-Control", "no-store")
                self.send_header("X-Content-Type-Options", "nosniff")
                self.end_headers()
                self.wfile.write(body)

        def handle(self) -> None:
            with suppress(ConnectionError):
                super().handle()

        def log_message(self, *_: object) -> None:
            pass

    try:
        server = ThreadingHTTPServer((LOOPBACK, port), Handler)
    except OSError as error:
        cause = f"cannot listen on {LOOPBACK}:{port}: {str(error.strerror).lower()}"
        raise InputError(f"{cause}; choose another {flag}, or 0 for a free one") from None
    with server:
        threading.Thread(target=_serve, args=[server], daemon=True).start()
        try:
            yield f"http://{LOOPBACK}:{server.server_port}/"
        finally:
            server.shutdown()


def _serve(server: ThreadingHTTPServer) -> None:
    if sys.platform == "linux":  # where a priority is a thread's own, and passes to its children
        os.nice(5)
    server.serve_forever(0.1)
