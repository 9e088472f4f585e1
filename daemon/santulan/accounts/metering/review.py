"""An operator's decisions on meter data: approving or rejecting blocks, and dismissing findings."""

from collections.abc import Collection
from datetime import date

import polars as pl

from santulan.accounts.metering.checks_run import refresh
from santulan.accounts.metering.load import load_master
from santulan.blocks import BLOCK, BLOCKS_PER_DAY, Period, block_start
from santulan.calc.metering.checks import ranking as validation_report
from santulan.calc.metering.checks.run import CHECKS
from santulan.calc.metering.points import meter_blocks
from santulan.errors import Refusal
from santulan.site import Site
from santulan.store import findings, readings
from santulan.store.changes import Origin
from santulan.store.database import Connection, lock
from santulan.tables import Table
from santulan.units import decimals

_HEADINGS = {"block": "Block", "forward_mwh": "Forward (MWh)", "reverse_mwh": "Reverse (MWh)", "was": "Was"}


def _origin(site: Site, source: str, reason: str) -> Origin:
    if not reason.strip():
        raise Refusal("the reason is blank: say why, for the record")
    return site.origin(source, reason.strip())


def decide(site: Site, meter: str, day: date, blocks: Collection[int] | None, approved: bool, reason: str) -> Table:
    """Approve or reject the values in force, and list the blocks that this changed.

    With no `blocks` it is those that await a decision. A later correction needs a decision of its own.
    """
    outcome = "approved" if approved else "rejected"
    origin = _origin(site, outcome, reason)
    with site.journal() as journal:
        lock(journal.connection, "corrections")  # So that no value changes between reading it and deciding on it.
        rows = _chosen_blocks(_readings_in_force(site, journal.connection, meter, day), blocks, f"{meter} on {day}")
        if approved and (huge := rows.filter(pl.col("held").str.starts_with("impossibly"))).height:
            raise Refusal(f"block {huge['block'][0]} of {meter} is impossibly large: correct the ratios or the reading")
        changed = rows.filter(pl.col("approved").ne_missing(approved))
        if changed.height:
            starts = [block_start(day, block) for block in changed["block"]]
            readings.decide(journal, meter, changed["meter_id"][0], starts, approved, origin)
    listed = changed.select(
        "block", forward_mwh=decimals("forward_wh", 6), reverse_mwh=decimals("reverse_wh", 6), was="held"
    )
    footer = [(f"Blocks {outcome}", changed.height), (f"Already {outcome}", rows.height - changed.height)]
    return Table("decision", f"{meter} on {day}: {outcome}", listed, _HEADINGS, footer=footer)


def _readings_in_force(site: Site, connection: Connection, meter: str, day: date) -> pl.DataFrame:
    master = load_master(connection)
    ids = master.meters.filter(meter=meter)["meter_id"].unique().to_list()
    if not ids:
        raise Refusal(f"{meter} is not among the meters: correct it, or import meters first")
    stored = readings.day_readings(connection, day, ids)
    judged = meter_blocks(master, stored, day, site.settings.validation.capacity_margin_percent)
    return stored.join(judged.select("block", "forward_wh", "reverse_wh", "held"), on="block", how="left").sort("block")


def _chosen_blocks(rows: pl.DataFrame, blocks: Collection[int] | None, where: str) -> pl.DataFrame:
    if blocks is None:
        waiting = rows.filter(pl.col("held").is_not_null(), pl.col("approved").is_null())
        if waiting.is_empty():
            raise Refusal(f"no block of {where} awaits a decision: name them, as in --blocks 1-{BLOCKS_PER_DAY}")
        return waiting
    named = rows.filter(pl.col("block").is_in(list(blocks)))
    if named.is_empty():
        raise Refusal(f"there is no reading of {where} in those blocks: import one first")
    return named


def dismiss(
    site: Site,
    period: Period,
    reason: str,
    *,
    subject: str | None = None,
    check: str | None = None,
    blocks: Collection[int] | None = None,
) -> Table:
    """Take the matching open findings off the list. No reading and no bill changes."""
    origin = _origin(site, "dismissed", reason)
    if subject is None and check is None:
        raise Refusal("name the meter or other subject, or give --check: findings are not dismissed all at once")
    if check is not None and check not in CHECKS:
        raise Refusal(f"there is no check {check}: the checks are {', '.join(CHECKS)}")
    refresh(site, period)
    with site.database.transaction() as connection:
        found = findings.findings(connection, period).filter(pl.col("dismissed_by").is_null())
        for column, wanted in (("subject", subject), ("check", check)):
            found = found if wanted is None else found.filter(pl.col(column) == wanted)
        if check is None:  # A month's finding is not swept away with a day's.
            found = found.filter(pl.col("starts_at") >= period.start, pl.col("ends_at") <= period.end)
        if blocks is not None:
            starts = [block_start(day, block) for day in period.days for block in blocks]
            seconds = [int(start.timestamp()) for start in starts]
            spans = pl.int_ranges(pl.col("starts_at").dt.epoch("s"), pl.col("ends_at").dt.epoch("s"), BLOCK.seconds)
            found = found.filter(spans.list.eval(pl.element().is_in(seconds)).list.any())
        if found.is_empty():
            raise Refusal(f"no open finding of {period} matches: see `santulan report findings`")
        findings.dismiss(connection, found, origin)
    return validation_report.table("dismissed", "Dismissed", validation_report.join_findings(found))
