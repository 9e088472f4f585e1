"""`santulan run`, `probe` and `rejected`."""

import os
import signal
import sys
from contextlib import suppress
from typing import Annotated

import typer

from santulan.cli.common import (
    Format,
    FormatOption,
    OutOption,
    announce_new_site,
    chosen_format,
    emit,
    home,
    open_site,
    show_progress,
)

STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT)
SHOWN_PAYLOAD_CHARACTERS = 60


def register(app: typer.Typer) -> None:
    for command in (run, probe, rejected):
        app.command()(command)


def run(context: typer.Context) -> None:
    """Collect from the meters, settle what is due and serve metrics, until SIGTERM or Ctrl-C."""
    signalled: list[int] = []
    for number in STOP_SIGNALS:  # Before the slow imports, so that even an early signal ends in a clean exit.
        signal.signal(number, lambda received, _: signalled.append(received))

    import asyncio

    from santulan.ingest import threads
    from santulan.service import logs
    from santulan.service.daemon import Daemon
    from santulan.settings import load_settings
    from santulan.site import Site

    async def serve(daemon: Daemon) -> None:
        stop = asyncio.Event()
        running = asyncio.create_task(daemon.run(stop))
        while not running.done():
            if signalled:
                stop.set()
            await asyncio.wait([running], timeout=0.1)
        running.result()

    _allow_many_sockets()
    announce_new_site(home(context))
    settings = load_settings(home(context))
    logs.log_to_stderr(settings)
    actor = context.find_root().obj["actor"] or settings.daemon.name or "daemon"
    with Site.open(home(context), actor=actor, settings=settings, check=False) as site:
        asyncio.run(serve(Daemon(site)))
    if threads.busy():  # Python cannot shut down safely round a thread that is inside Polars or libpq.
        sys.stderr.flush()
        os._exit(0)


def _allow_many_sockets() -> None:
    """Each gateway keeps one open, and the usual soft limit is 1,024."""
    import resource

    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))


def probe(
    context: typer.Context,
    meter: Annotated[str, typer.Argument(help="A polled meter (Modbus or DLMS) that has been imported.")],
    form: FormatOption = None,
    out: OutOption = None,
) -> None:
    """Read a meter once, and show its identity, its clock and its values. Nothing is stored."""
    from santulan.ingest.probe import probe_meter

    with open_site(context) as site:
        probed = probe_meter(site, meter)
    emit([probed.table], form, out)
    if probed.wrong_meter:
        raise typer.Exit(1)


def rejected(
    context: typer.Context,
    meter: Annotated[str | None, typer.Option(help="Only this meter.")] = None,
    replay: Annotated[bool, typer.Option("--replay", help="First store whatever has become storable.")] = False,
    limit: Annotated[int, typer.Option(min=1, max=10**7, help="How many to list, newest first.")] = 100,
    form: FormatOption = None,
    out: OutOption = None,
) -> None:
    """List the data that the daemon could not store, with the reasons."""
    from santulan.ingest import replay as kept

    with open_site(context) as site:
        if replay:
            with show_progress("Replaying"):
                done = kept.replay(site, meter=meter)
            counts = ", ".join(f"{done.tally.of(name)} {name}" for name in ("new", "repeated", "conflicting"))
            print(f"Replayed {done.payloads} payloads. Readings: {counts}.", file=sys.stderr)
        for_people = chosen_format(form, out) is Format.TABLE
        emit([kept.rejected_table(site, meter, limit, SHOWN_PAYLOAD_CHARACTERS if for_people else None)], form, out)
