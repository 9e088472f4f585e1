"""Serves the desk on a socket, with its background work."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from waitress import wasyncore
from waitress.server import create_server

from santulan.errors import Refusal
from santulan.site import Site
from santulan.web.app import create_app
from santulan.web.background import Background
from santulan.web.guards import LARGEST_REQUEST_BYTES
from santulan.workflows.desk.mail import check_settings

THREADS = 24


@contextmanager
def serving(site: Site) -> Iterator[str]:
    """Serve until the block ends, and give the address for a browser."""
    check_settings(site)
    web, background = site.settings.web, Background(site)
    sockets: dict[int, Any] = {}
    options: dict[str, Any] = {"threads": THREADS, "max_request_body_size": LARGEST_REQUEST_BYTES, "ident": "santulan"}
    if web.trusted_proxy:
        options |= {"trusted_proxy": web.trusted_proxy, "trusted_proxy_headers": "x-forwarded-for x-forwarded-proto"}
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)
    try:
        server: Any = create_server(
            create_app(site, background), sockets, listen=web.listen, connection_limit=500, **options
        )
    except (OSError, ValueError) as error:
        raise Refusal(f"the desk cannot listen at {web.listen} ({error}): set SANTULAN_WEB_LISTEN") from None
    # A name such as localhost may give several sockets.
    host, port = (getattr(server, "effective_listen", None) or [(server.effective_host, server.effective_port)])[0]
    stop = threading.Event()

    def answer() -> None:
        while not stop.is_set():
            wasyncore.loop(timeout=0.25, use_poll=True, map=sockets, count=1)

    thread = threading.Thread(target=answer, daemon=True)
    with background.running():
        thread.start()
        try:
            yield web.url or f"http://{f'[{host}]' if ':' in host else host}:{port}/"
        finally:
            stop.set()
            thread.join()
            server.task_dispatcher.shutdown()
            wasyncore.close_all(sockets)
