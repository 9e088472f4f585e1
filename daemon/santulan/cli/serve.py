"""`santulan serve`: the desk."""

import signal
import threading

import typer

from santulan.cli.common import open_site


def serve(context: typer.Context) -> None:
    """Serve the desk to browsers and to the API, until SIGTERM or Ctrl-C. SANTULAN_WEB_LISTEN says where."""
    stop = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stop.set())

    from santulan.service.logs import log_to_stderr
    from santulan.web.server import serving
    from santulan.workflows.desk.users import all_users

    with open_site(context) as site:
        log_to_stderr(site.settings)
        with serving(site) as address:
            print(f"The desk is at {address} until you press Ctrl-C.", flush=True)
            if not all_users(site):
                print("Nobody can log in yet. Add a user with `santulan user add NAME --role clerk`.", flush=True)
            while not stop.wait(1):
                pass


def register(app: typer.Typer) -> None:
    app.command()(serve)
