"""`santulan simulate`: a test bench of Modbus, DLMS and MQTT meters."""

from __future__ import annotations

import shlex
import sys
from datetime import date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, cast

import typer

from santulan.blocks import BLOCK, DAY, IST, Period, block_start
from santulan.cli.common import parse_day, rule_book
from santulan.errors import Refusal

if TYPE_CHECKING:
    from santulan_simulators.bench import Bench, Driver
    from santulan_simulators.faults import Fault
    from santulan_simulators.replay import Replay
    from santulan_simulators.state import State

FAULT_HELP = (
    "KIND[:METER][,since=TIME][,until=TIME][,seconds=N]; repeatable. Kinds: dead, silent, stuck, reversed, drift, "
    "drop-connections, duplicates, bad-payloads, retained."
)


def register(app: typer.Typer) -> None:
    app.command()(simulate)


def simulate(
    context: typer.Context,
    folder: Annotated[Path, typer.Option(file_okay=False, help="Where the files to import go.")] = Path("bench"),
    replay: Annotated[Path | None, typer.Option(dir_okay=False, help="Serve this readings CSV instead.")] = None,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same state.")] = 1,
    start: Annotated[str | None, typer.Option(metavar="DATE", help="Default: Monday of last week.")] = None,
    days: Annotated[int, typer.Option(min=1, max=400)] = 7,
    rules: Annotated[str, typer.Option(metavar="PACK", help="The entities' rule pack.")] = "cerc-2024",
    meter_change: Annotated[bool, typer.Option("--meter-change", help="Replace a meter at noon, half-way.")] = False,
    speed: Annotated[
        float | None,
        typer.Option(min=0, max=1e6, help="Times real time, from the first block. Default: follow the real clock."),
    ] = None,
    fault: Annotated[list[str] | None, typer.Option(help=FAULT_HELP)] = None,
    mqtt_url: Annotated[
        str | None, typer.Option(envvar="SANTULAN_MQTT_URL", help="Default: a broker of the bench's own.")
    ] = None,
    delay: Annotated[float, typer.Option(min=0, max=86_400, help="Seconds before MQTT meters first publish.")] = 0,
    driver: Annotated[
        list[str] | None,
        typer.Option(help="modbus, mqtt or dlms; repeatable. Meters take them in turn. Default: modbus and mqtt."),
    ] = None,
    five_minute: Annotated[
        list[str] | None, typer.Option(metavar="METER", help="A meter with 5-minute records; repeatable.")
    ] = None,
) -> None:
    """Serve simulated meters by Modbus, MQTT or DLMS, until stopped."""
    import asyncio

    from santulan_drivers.mqtt.options import MqttOptions
    from santulan_simulators.bench import USUAL_DRIVERS, Bench
    from santulan_simulators.clock import Clock
    from santulan_simulators.replay import Replay

    faults, now = _faults(fault or []), datetime.now(IST)
    if replay and (start or meter_change):
        raise typer.BadParameter("a replay has its own dates and meters: leave out --start and --meter-change")
    first = parse_day(start) if start else Period.of("week", now.date()).previous().first
    try:
        if mqtt_url:
            MqttOptions(mqtt_url)
        if not replay:
            rule_book(context).pack(rules)
        source = Replay.from_csv(replay) if replay else _state(first, days, seed, meter_change)
        clock = Clock(now) if speed is None else Clock(source.start, speed, stop=source.end + BLOCK)
        bench = Bench(
            source,
            clock,
            source.meter_names,
            mqtt_url=mqtt_url,
            faults=faults,
            publishing=False,
            in_turn=cast("list[Driver]", driver) or USUAL_DRIVERS,
            record_minutes=dict.fromkeys(five_minute or (), 5),
        )
        asyncio.run(_serve(bench, source, folder, rules, delay))
    except ValueError as error:
        raise Refusal(str(error)) from None


def _faults(texts: list[str]) -> list[Fault]:
    from santulan_simulators.faults import Fault

    try:
        return [Fault.parse(text) for text in texts]
    except ValueError as error:
        raise typer.BadParameter(str(error), param_hint="--fault") from None


def _state(first: date, days: int, seed: int, meter_change: bool) -> State:
    from santulan_simulators.state import State

    return State(first, days, seed, block_start(first + days // 2 * DAY) + DAY / 2 if meter_change else None)


async def _serve(bench: Bench, source: State | Replay, folder: Path, rules: str, delay: float) -> None:
    import asyncio
    import signal

    from santulan_simulators.dlms.faults import PASSWORD
    from santulan_simulators.sheets import write_bare_site, write_readings
    from santulan_simulators.state import State, write_site

    loop, stop, own_broker = asyncio.get_running_loop(), asyncio.Event(), not bench.mqtt_url
    for number in (signal.SIGINT, signal.SIGTERM):
        loop.add_signal_handler(number, stop.set)
    async with bench:
        if isinstance(source, State):
            files = write_site(source, folder, rules, bench.connections)
        else:
            files = write_bare_site(folder, bench.connections)
        record = write_readings(bench.record, source.meter_names, folder / "record.csv")
        print(f"# {_summary(bench)}\n# Their own record is {record}. In a site folder kept for tests, run:")
        print("santulan init")
        for kind, path in files.items():
            print(f"santulan import {kind} {shlex.quote(str(path.absolute()))}")
        if bench.dlms_gateways:
            print(f"export SANTULAN_DLMS_PASSWORD={PASSWORD}")
        if own_broker:
            print(f"SANTULAN_MQTT_URL={bench.mqtt_url} santulan run", flush=True)
        else:
            print("# Your broker keeps nothing until the daemon first subscribes: start it first, or use --delay.")
            print("santulan run", flush=True)
        print("Serving. Stop with Ctrl-C.", file=sys.stderr)
        loop.call_later(delay, setattr, bench, "publishing", True)
        await stop.wait()


def _summary(bench: Bench) -> str:
    from santulan.kinds.protocols import PROTOCOLS

    drivers = [connection.driver for connection in bench.connections.values()]
    counts = (f"{drivers.count(protocol.name)} {protocol.title}" for protocol in PROTOCOLS if protocol.name in drivers)
    return (
        f"{' and '.join(counts)} meters hold the blocks "
        f"from {bench.record.start:%Y-%m-%d %H:%M} to {bench.record.end:%Y-%m-%d %H:%M}."
    )
