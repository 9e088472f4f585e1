"""Replays a published regional week through simulated meters, and sets the result beside the published bill."""

import asyncio
from collections.abc import Sequence
from datetime import timedelta
from pathlib import Path

import polars as pl

from santulan.accounts.deviation import verify
from santulan.accounts.deviation.daily import SettledDay
from santulan.accounts.deviation.reports import day_runs
from santulan.blocks import Period, block_start
from santulan.demo.stage import Progress, broker_url, fresh_home, staged
from santulan.errors import Refusal
from santulan.files.formats import wrpc
from santulan.kinds.inputs import FREQUENCY, PRICES, SCHEDULES
from santulan.kinds.master import BUYERS, GRID
from santulan.kinds.model import Kind
from santulan.kinds.protocols import PROTOCOLS
from santulan.rules.book import RuleBook
from santulan.site import Site
from santulan.store.conflicts import as_written
from santulan.tables import Table
from santulan.units import decimals, indian
from santulan_simulators.bench import USUAL_DRIVERS, Bench, Driver
from santulan_simulators.clock import Clock
from santulan_simulators.replay import Replay
from santulan_simulators.sheets import Connection, write_sheet
from santulan_simulators.source import Block

_KEY = ["entity", "date", "block"]
_HEADINGS = {
    "entity": "Entity",
    "class": "Class",
    "driver": "Read by",
    "santulan_rs": "Santulan Rs",
    "wrpc_rs": "WRPC Rs",
    "difference_rs": "Difference Rs",
    "unpriced_blocks": "Unpriced blocks",
}


async def run(
    home: Path, zip_path: Path, classes: Path, drivers: Sequence[Driver] = USUAL_DRIVERS
) -> tuple[Table, Period, int]:
    """The comparison, its week, and the number of blocks in which the daemon differs from `verify`."""
    step = Progress()
    account = wrpc.read_account(zip_path, classes)
    blocks = account.blocks
    if blocks.is_empty():
        raise Refusal(f"{classes} gives a class to no entity of {zip_path}")
    week = Period.of("week", min(blocks["date"]))
    if max(blocks["date"]) > week.last:
        raise Refusal(f"{zip_path} spans more than one week: give a single weekly account")
    fresh_home(home, '[site]\nname = "Replay of a published regional week"\n')
    meters = {entity: f"M{n:03}" for n, entity in enumerate(blocks["entity"].unique(maintain_order=True), 1)}
    measured = blocks.drop_nulls("actual_wh")
    bench = Bench(
        _source(measured, meters),
        Clock(week.start, 0),
        meters.values(),
        mqtt_url=broker_url(home),
        publishing=False,
        in_turn=drivers,
    )
    step(f"Starting the database, {len(meters)} meters and the daemon")
    async with staged(home, bench, lambda: _site_files(home / "inputs", blocks, meters, bench.connections)) as stage:
        protocols = " and ".join(protocol.title for protocol in PROTOCOLS if protocol.name in drivers)
        step(f"Reading {indian(measured.height)} blocks of {week} by {protocols}")
        await stage.collect(week.end + timedelta(hours=10), measured.height)
        step("The daemon's job is settling the week")
        await stage.settle()
        settled = await asyncio.to_thread(_settled_blocks, stage.site, week)
    compared = verify.compare(account, RuleBook.shipped()).join(settled, on=_KEY, how="left")
    differing = compared.filter(pl.col("total_paise").ne_missing(pl.col("settled_paise"))).height
    read_by = {entity: bench.connections[meter].driver for entity, meter in meters.items()}
    step("Done")
    return _comparison(compared, read_by, week, differing), week, differing


def _source(blocks: pl.DataFrame, meters: dict[str, str]) -> Replay:
    """Meters that report primary energy, with forward as the entity's drawal or injection."""
    record: dict[str, list[Block]] = {meter: [] for meter in meters.values()}
    for entity, day, block, actual_wh in blocks.select(*_KEY, "actual_wh").iter_rows():
        record[meters[entity]].append(
            Block(block_start(day, block), max(actual_wh, 0) * 1000, max(-actual_wh, 0) * 1000)
        )
    return Replay(record)


def _site_files(
    folder: Path, blocks: pl.DataFrame, meters: dict[str, str], connections: dict[str, Connection]
) -> list[tuple[str, Path]]:
    spans = blocks.group_by("entity", maintain_order=True).agg(
        pl.col("class").first(), first=pl.col("date").min(), last=pl.col("date").max()
    )
    entities, points, wiring = [], [], []
    for entity, entity_class, *dates in spans.iter_rows():
        meter = meters[entity]
        entities.append((entity, entity_class, verify.PACK, *dates))
        points.append((f"P-{meter}", *((GRID, entity) if entity_class in BUYERS else (entity, GRID)), *dates))
        wiring.append((meter, f"P-{meter}", "main", *connections[meter], *dates))
    sheets = {
        "entities": (("entity", "class", "rules"), entities),
        "points": (("point", "from", "to"), points),
        "meters": (("meter", "point", "role", *Connection._fields), wiring),
    }
    files = [
        (kind, write_sheet(folder / f"{kind}.csv", (*header, "valid_from", "valid_to"), rows))
        for kind, (header, rows) in sheets.items()
    ]
    frequency = blocks.select(FREQUENCY.schema.keys()).drop_nulls().unique(maintain_order=True)
    return files + [_written(folder, *pair) for pair in ((SCHEDULES, blocks), (FREQUENCY, frequency), (PRICES, blocks))]


def _written(folder: Path, kind: Kind, rows: pl.DataFrame) -> tuple[str, Path]:
    path = folder / f"{kind.name}.csv"
    rows.select(as_written(f, f.column).alias(f.header) for f in kind.fields if f.column in rows.columns).write_csv(
        path
    )
    return kind.name, path


def _settled_blocks(site: Site, week: Period) -> pl.DataFrame:
    days = (SettledDay.stored(site, run).blocks for run in day_runs(site, week))
    return pl.concat(days).select(*_KEY, settled_paise="total_paise")


def _comparison(compared: pl.DataFrame, drivers: dict[str, str], week: Period, differing: int) -> Table:
    settled = pl.when(pl.col("settled_paise").count() > 0).then(pl.col("settled_paise").sum())
    sums = compared.group_by("entity", maintain_order=True).agg(
        pl.col("class").first(), pl.col("billed_paise").sum(), settled, unpriced=pl.col("settled_paise").null_count()
    )
    rows = sums.select(
        "entity",
        "class",
        driver=pl.col("entity").replace_strict(drivers, default=None, return_dtype=pl.String),
        santulan_rs=decimals("settled_paise", 2),
        wrpc_rs=decimals("billed_paise", 2),
        difference_rs=decimals(pl.col("settled_paise") - pl.col("billed_paise"), 2),
        unpriced_blocks="unpriced",
    )
    footer = [
        ("Blocks settled by the daemon", compared["settled_paise"].count()),
        ("Blocks in which it differs from `santulan verify`", differing),
    ]
    notes = [
        "Rupees are positive when the entity receives. `santulan verify` gives the likely cause of each difference."
    ]
    return Table("replay", f"The {week} beside WRPC's account", rows, _HEADINGS, rows.columns[3:], footer, notes)
