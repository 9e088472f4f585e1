"""The `demo` command."""

from __future__ import annotations

import shlex
import signal
import sys
from collections.abc import Coroutine
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

import typer

from santulan.cli.common import emit, home, output

if TYPE_CHECKING:
    from santulan.tables import Table
    from santulan_simulators.bench import Driver

DEFAULT_FOLDER = Path("santulan-demo")


def demo(
    context: typer.Context,
    replay: Annotated[Path | None, typer.Option(metavar="ZIP", help="Serve this WRPC week from the meters.")] = None,
    classes: Annotated[Path | None, typer.Option(help="With --replay: a table of entity and class.")] = None,
    seed: Annotated[int, typer.Option(min=0, help="Another seed gives another month.")] = 1,
    hold: Annotated[bool, typer.Option("--hold", help="Then serve the desk and the daemon, until Ctrl-C.")] = False,
    driver: Annotated[
        list[str] | None,
        typer.Option(help="With --replay: modbus, mqtt or dlms; repeatable. Default: modbus and mqtt in turn."),
    ] = None,
) -> None:
    """Run a simulated state, from meters on real sockets to issued statements.

    It works in ./santulan-demo, or in an empty folder named by --home, and starts afresh each time.
    """
    from santulan.kinds.protocols import DRIVERS

    if (replay is None) != (classes is None):
        raise typer.BadParameter("--replay and --classes go together")
    if replay and hold:
        raise typer.BadParameter("--hold goes with the simulated month, not with --replay")
    if driver and not (replay and set(driver) <= set(DRIVERS)):
        raise typer.BadParameter(f"--driver goes with --replay, and is one of {', '.join(DRIVERS)}")
    folder = (DEFAULT_FOLDER if home(context) == Path() else home(context)).absolute()
    _run(_replay(folder, replay, classes, driver) if replay and classes else _month(folder, seed, hold))


def _run(story: Coroutine[Any, Any, None]) -> None:
    """SIGTERM unwinds as Ctrl-C does, so that the embedded database stops too."""
    import asyncio
    import logging
    from contextlib import suppress

    async def main() -> None:
        task = asyncio.current_task()
        assert task is not None
        asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, task.cancel)
        await story

    logging.basicConfig(level=logging.ERROR, format="%(levelname)s %(name)s: %(message)s")
    with suppress(asyncio.CancelledError):
        asyncio.run(main())


def _shown(path: Path) -> Path:
    """On a terminal, a path under the working folder is given from there, so that it fits on a line."""
    return path.relative_to(Path.cwd()) if sys.stdout.isatty() and path.is_relative_to(Path.cwd()) else path


def _next_steps(folder: Path, *commands: str) -> None:
    program = _shown(Path(sys.argv[0])) if Path(sys.argv[0]).name == "santulan" else "santulan"
    start = f"{shlex.quote(str(program))} --home {shlex.quote(str(_shown(folder)))}"
    with output(None) as stream:  # A command that is broken across lines cannot be pasted.
        stream.write("".join(["Try next:\n", *(f"  {start} {command}\n" for command in commands)]).encode())


def _last_screen(tables: list[Table]) -> Table:
    """Keep the columns of the weekly account that fit on one screen with the next steps."""
    weekly = next(table for table in tables if table.name == "weekly")
    rows = weekly.rows.select("entity", "class", "schedule_mwh", "actual_mwh", "total_rs")
    title = f"{weekly.title.partition('. ')[0]} (+ is receivable)"
    return replace(weekly, title=title, rows=rows, totals=["total_rs"], footer=(), notes=())


async def _month(folder: Path, seed: int, hold: bool) -> None:
    import asyncio

    from santulan.demo import month

    async def finish(tables: list[Table], address: str) -> None:
        pages = f"Statements: {_shown(folder / 'statements' / 'index.html')}"
        if sys.stdout.isatty():
            emit([_last_screen(tables)])
            print(pages)
        else:
            emit(tables)
            print(f"\n{pages}\nInput files: {folder / 'inputs'}")
        week = month.WEEKS[-1].label
        _next_steps(folder, "explain OPAL 2025-09-25 25", f"report findings --week {week}", "status --on 2025-10-02")
        if hold:
            from santulan.web.demonstration import demo_desk

            with demo_desk(folder) as log_ins:
                print(log_ins)
                print(f"The daemon is serving http://{address}/metrics until you press Ctrl-C.", flush=True)
                await asyncio.Event().wait()

    await month.run(folder, seed, finish)


async def _replay(folder: Path, replay: Path, classes: Path, drivers: list[str] | None) -> None:
    from santulan.demo import real_week
    from santulan_simulators.bench import USUAL_DRIVERS

    in_turn = cast("list[Driver]", drivers) or USUAL_DRIVERS
    table, week, differing = await real_week.run(folder, replay, classes, in_turn)
    emit([table])
    print(f"\nInput files: {_shown(folder / 'inputs')}")
    _next_steps(folder, f"report weekly --week {week.label}", f"publish --week {week.label}")
    if differing:
        raise typer.Exit(1)


def register(app: typer.Typer) -> None:
    app.command()(demo)
