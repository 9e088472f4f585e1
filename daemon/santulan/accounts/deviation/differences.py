"""The blocks whose charge a weekly revision changes, each with its own reason."""

from collections.abc import Iterator
from typing import Any

import polars as pl

from santulan.accounts.deviation.daily import DEPENDS, SettledDay
from santulan.accounts.engine.revision import reason_of
from santulan.accounts.metering.load import METERED, load_master
from santulan.calc.metering.master import Master, on_day
from santulan.kinds.master import SYSTEMS
from santulan.site import Site
from santulan.store import changes, runs
from santulan.store.changes import Change
from santulan.store.runs import Run, Statement
from santulan.tables import Table
from santulan.units import decimals

_KEY = ["entity", "date", "block"]
# What may have changed in a block: its columns, and the kinds of input that they come from.
_CAUSES = {
    "actual": (("actual_wh",), METERED),
    "schedule": (("schedule_wh", "ancillary_wh", "capacity_wh", "outage"), ("schedules",)),
    "frequency": (("frequency_millihz",), ("frequency",)),
    "price": (("normal_rate_millipaise", "reference_rate_millipaise", "day_ahead_price_millipaise"), ("prices",)),
    "class or pack": (("class", "rules"), ("entities",)),
    "order on gaming": (("gaming_order", "gaming_percent_e2"), ("gaming",)),
}
_OTHERWISE = "the rules in force, a market price, or the sharing of the sign-change charge"
_HEADINGS = {"was_mwh": "Actual was MWh", "now_mwh": "Actual now MWh"}


def block_differences(site: Site, issued: Statement, run: Run) -> list[Table]:
    with site.database.connection() as connection:
        before, after = (
            {part.period: part for part in runs.parts(connection, id_)} for id_ in (issued.run_id, run.run_id)
        )
        master = load_master(connection)
        since = changes.between(connection, DEPENDS, run.period.first, run.period.last, issued.watermark)
    days = [
        _day_differences(SettledDay.stored(site, before[day]), SettledDay.stored(site, part), master, since)
        for day, part in after.items()
        if day in before and before[day].run_id != part.run_id
    ]
    if not days:
        return []
    note = "A block's rupees include its share of the sign-change charge. Daily and reactive charges are not by block."
    return [
        Table("block-differences", "Blocks that changed", pl.concat(days), _HEADINGS, ["difference_rs"], notes=[note])
    ]


def _day_differences(before: SettledDay, after: SettledDay, master: Master, since: list[Change]) -> pl.DataFrame:
    charge = (pl.col("total_paise") + pl.col("sign_change_paise").fill_null(0)).alias("paise")
    both = after.blocks.with_columns(charge).join(
        before.blocks.with_columns(charge), on=_KEY, how="full", coalesce=True, suffix="_was"
    )
    changed = both.filter(pl.col("paise").ne_missing(pl.col("paise_was"))).sort(_KEY)
    flags = changed.select(
        "entity",
        *(
            pl.any_horizontal(pl.col(c).ne_missing(pl.col(f"{c}_was")) for c in columns).alias(cause)
            for cause, (columns, _) in _CAUSES.items()
        ),
    )
    that_day = [change for change in since if change.first_day <= after.date <= change.last_day]
    related = _related(master, after)
    of_entities = {name for party, names in related.items() if party not in SYSTEMS for name in names}
    worded = {
        tuple(row.values()): "; ".join(_reasons(row, that_day, related.get(row["entity"], set()), of_entities))
        or _OTHERWISE
        for row in flags.unique().iter_rows(named=True)
    }
    return changed.select(
        *_KEY,
        was_mwh=decimals("actual_wh_was", 6),
        now_mwh=decimals("actual_wh", 6),
        was_rs=decimals("paise_was", 2),
        now_rs=decimals("paise", 2),
        difference_rs=decimals(pl.col("paise").fill_null(0) - pl.col("paise_was").fill_null(0), 2),
        reason=pl.Series([worded[row] for row in flags.iter_rows()], dtype=pl.String),
    )


def _related(master: Master, day: SettledDay) -> dict[str, set[str]]:
    """The names by which a change may concern each entity: its own, its points' and their meters'."""
    served = on_day(master.points, day.date).join(master.meters.select("point", "meter"), on="point", how="left")
    related: dict[str, set[str]] = {}
    for one, other, point, meter in served.select("from_party", "to_party", "point", "meter").iter_rows():
        for party in (one, other):
            related.setdefault(party, {party}).update((point, meter))
    return related


def _reasons(flags: dict[str, Any], since: list[Change], related: set[str], of_entities: set[str]) -> Iterator[str]:
    """An entity reads these, so it is never given the reason for a change to another entity's meters."""
    for cause, (_, kinds) in _CAUSES.items():
        if flags[cause]:
            of_kind = [change for change in since if change.kind in kinds]
            own = [change for change in of_kind if change.subjects is None or related.intersection(change.subjects)]
            operands = [change for change in of_kind if of_entities.isdisjoint(change.subjects or ())]
            given = ", ".join(dict.fromkeys(reason_of(change) for change in own or operands))
            yield f"{cause} changed: {given}" if given else f"{cause} changed"
