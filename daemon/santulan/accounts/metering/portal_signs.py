"""Gives a seller's schedule from the portal's JSON the sign that Santulan uses, which is positive for injection."""

from dataclasses import replace
from datetime import date

import polars as pl

from santulan.accounts.engine.import_steps import Importing
from santulan.accounts.metering.load import load_master, metered_alone
from santulan.calc.metering.master import Master, on_day
from santulan.files.parsed import Parsed
from santulan.kinds.master import SELLERS
from santulan.units import indian, rounded, unscaled


def with_injection_positive(work: Importing, parsed: Parsed) -> Parsed:
    """The portal writes drawal as positive, so a seller's figures are reversed.

    A day that is positive in all is kept as written, unless the seller is storage or its meters show a drawal.
    """
    master, rows, notes = load_master(work.connection), parsed.rows, list(parsed.notes)
    totals = rows.group_by("entity", "date", maintain_order=True).agg(pl.col("schedule_wh").sum())
    for entity, day, written_wh in totals.iter_rows():
        classes = on_day(master.entities, day).filter(pl.col("entity") == entity)["class"]
        if classes.is_empty() or classes[0] not in SELLERS:
            continue
        metered_wh = _metered_injection(work, master, entity, day)
        is_reversed = written_wh <= 0 or classes[0] == "storage" or (metered_wh or 0) < 0
        if is_reversed:
            own = (pl.col("entity") == entity) & (pl.col("date") == day)
            rows = rows.with_columns(pl.col("schedule_wh") * pl.when(own).then(-1).otherwise(1))
        taken = "the portal's signs were reversed" if is_reversed else "the figures were taken as written"
        meters = (
            "it has no readings yet to check that by" if metered_wh is None else f"its meters show {_flow(metered_wh)}"
        )
        schedule = _flow(-written_wh if is_reversed else written_wh)
        notes.append(f"{entity} is a seller, and {taken}: its schedule for {day} is {schedule}, and {meters}")
    return replace(parsed, rows=rows, notes=notes)


def _metered_injection(work: Importing, master: Master, entity: str, day: date) -> int | None:
    """The net energy out of the entity at its metered points, or None if they have no readings."""
    own = (pl.col("from_party") == entity) | (pl.col("to_party") == entity)
    names = on_day(master.points, day).filter(own, pl.col("formula").is_null())["point"].unique().to_list()
    if not names:
        return None
    blocks = metered_alone(work.site, work.connection, master, day, names).filter(own)
    outward = pl.when(pl.col("from_party") == entity).then(1).otherwise(-1)
    net = blocks.select((pl.col("forward_wh") - pl.col("reverse_wh")) * outward).to_series()
    return int(net.sum()) if net.count() else None


def _flow(injection_wh: int) -> str:
    direction = "a drawal" if injection_wh < 0 else "an injection"
    return f"{direction} of {indian(rounded(unscaled(abs(injection_wh), 6), 3))} MWh"
