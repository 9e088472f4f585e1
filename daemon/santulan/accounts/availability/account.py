"""The monthly energy account: the month's own figures, the year to date, and corrections to earlier months."""

from contextlib import suppress
from datetime import date

import polars as pl

from santulan.accounts.availability.corrections import NOTIONAL_GAP, partly_notional
from santulan.accounts.availability.load import load_blocks
from santulan.accounts.engine.account import Account, Frames, NotApplicable, Result
from santulan.accounts.engine.revision import reason_of
from santulan.accounts.engine.settle import settle
from santulan.accounts.metering.load import METERED, load_master
from santulan.blocks import Period
from santulan.calc.availability import table_a, totals
from santulan.calc.availability.blocks import availability, gaps, without_day_ahead
from santulan.calc.metering.entities import entity_ends
from santulan.kinds import availability as kinds
from santulan.kinds.inputs import FREQUENCY, SCHEDULES
from santulan.kinds.master import ENTITIES
from santulan.rules.book import RuleBook
from santulan.site import Site
from santulan.store import changes, runs
from santulan.store.database import Connection
from santulan.store.runs import Run, Statement

DEPENDS = (*METERED, ENTITIES.name, SCHEDULES.name, FREQUENCY.name, *(kind.name for kind in kinds.KINDS))
# The input frames that speak of earlier months.
_HISTORY = ("earlier", "carried", "reasons", "earlier_gaps")


def _own_figures(inputs: Frames, book: RuleBook, period: Period) -> Result:
    blocks = inputs["blocks"]
    generators = availability(blocks.filter("generates"), book)
    own = totals.month_totals(pl.concat([generators, blocks.filter(~pl.col("generates"))], how="diagonal"), period)
    return Result(gaps=gaps(blocks), frames={"stations": generators.filter("station"), "own": own})


# Kept only so that a month's blocks are gathered again when they change, and not when an earlier month's do.
_OWN_FIGURES = Account(
    "availability",
    "A month's own figures",
    "month",
    DEPENDS,
    lambda site, period: {"blocks": load_blocks(site, period)},
    _own_figures,
    issued=False,
)


def _dependency_window(period: Period) -> tuple[date, date]:
    """A correction to last year's months is still shown."""
    return Period.of("year", period.first).previous().first, period.last


def _load(site: Site, period: Period) -> Frames:
    own = settle(site, _OWN_FIGURES, period).run_id
    with site.database.connection() as connection:
        blocks = runs.frame(connection, own, runs.INPUT + "blocks")
        # Once a month is issued, corrections to earlier ones belong to the next month, and not to its revisions.
        # But no later month carries a year's totals, PLF and reliability index, so March is revised for them.
        closes_year = period.last == Period.of("year", period.first).last
        if not closes_year and (first := _first_statement(connection, period)):
            history = {name: runs.frame(connection, first.run_id, runs.INPUT + name) for name in _HISTORY}
            return {"blocks": blocks, **history}
        no_totals = runs.frame(connection, own, runs.RESULT + "own").clear()
    return {"blocks": blocks, **_history(site, period, no_totals)}


def _first_statement(connection: Connection, month: Period) -> Statement | None:
    return next(iter(runs.statements(connection, ENERGY.name, month)), None)


def _history(site: Site, period: Period, no_totals: pl.DataFrame) -> Frames:
    """Earlier months as they now stand, and as the statement of the month before `carried` them."""
    with site.database.connection() as connection:
        last = _first_statement(connection, period.previous())
        carried = runs.frame(connection, last.run_id, runs.RESULT + "months") if last else no_totals
        carried = carried.filter(pl.col("month") >= _dependency_window(period)[0])
        opened = [
            t.first_day
            for t in changes.changed_ranges(connection)
            if t.kind in (SCHEDULES.name, kinds.DECLARATIONS.name)
        ]
    since = max(Period.of("year", period.first).first, min(opened, default=period.first))
    days = {*carried["month"], *Period(since, period.previous().last, "year").days}
    parts: list[Run] = []
    for month in sorted({Period.of("month", day) for day in days}):
        with suppress(NotApplicable):
            parts.append(settle(site, _OWN_FIGURES, month))
    remedy = "Complete it, or give the entity a later start (see valid_from in the manual)"
    unfinished = [f"{part.period} is incomplete: {part.gaps[0]}. {remedy}" for part in parts if part.gaps]
    with site.database.connection() as connection:
        earlier = pl.concat([no_totals, *(runs.frame(connection, part.run_id, runs.RESULT + "own") for part in parts)])
        changed = carried.join(earlier, on=carried.columns, how="anti")["month"].to_list()
        changed += earlier.join(carried, on=carried.columns, how="anti")["month"].to_list()
        reasons = _reasons(connection, sorted(set(changed)) if last else [], last.watermark if last else 0)
        if last and NOTIONAL_GAP.came_after(runs.run(connection, last.run_id).release):
            reasons = pl.concat([reasons, *(_corrected(connection, p) for p in parts if p.period.first in changed)])
    earlier_gaps = pl.DataFrame({"gap": unfinished}, {"gap": pl.String})
    return {"earlier": earlier, "carried": carried, "reasons": reasons, "earlier_gaps": earlier_gaps}


def _corrected(connection: Connection, month: Run) -> pl.DataFrame:
    """The stations whose figures of an earlier month this release has corrected, in the form of `_reasons`."""
    stations = sorted(partly_notional(runs.frame(connection, month.run_id, runs.INPUT + "blocks")))
    rows = [(month.period.first, entity, str(NOTIONAL_GAP)) for entity in stations]
    return pl.DataFrame(rows, {"month": pl.Date, "entity": pl.String, "reason": pl.String}, orient="row")


def _reasons(connection: Connection, months: list[date], after: int) -> pl.DataFrame:
    """Why each month's data changed, by the entity that it bears on; a null entity is any."""
    rows = [
        (first, subject, reason_of(change))
        for first in months
        for change in changes.between(connection, DEPENDS, first, Period.of("month", first).last, after)
        for subject in change.subjects or [""]
    ]
    found = pl.DataFrame(rows, {"month": pl.Date, "subject": pl.String, "reason": pl.String}, orient="row")
    master = load_master(connection)
    points = entity_ends(master.points, ["point"]).collect()
    owners = pl.concat(
        [
            master.entities.select("entity", subject="entity"),
            points.select("entity", subject="point"),
            master.meters.join(points, on="point").select("entity", subject="meter"),
        ]
    )
    return found.join(owners, on="subject", how="left").select("month", "entity", "reason").unique().sort(pl.all())


def _compute(inputs: Frames, book: RuleBook, period: Period) -> Result:
    own = _own_figures(inputs, book, period)
    stations, months = own.frames["stations"], pl.concat([inputs["earlier"], own.frames["own"]])
    year = Period.of("year", period.first)
    began = min(months.filter(pl.col("month") >= year.first)["month"], default=year.first)
    notes = [f"The year to date starts with {began:%Y-%m}, the first month in the books."] * (began > year.first)
    notes += without_day_ahead(inputs["blocks"])
    listed = [
        table_a.misdeclarations_table(stations),
        totals.adjustments_table(inputs["carried"], inputs["earlier"], inputs["reasons"]),
        *([totals.incentive_table(months, period, book)] if period.last == year.last else []),
    ]
    tables = [totals.energy_table(months, period, notes), *(table for table in listed if table.rows.height)]
    return Result(
        tables, gaps=[*own.gaps, *inputs["earlier_gaps"]["gap"]], frames={"months": months, "stations": stations}
    )


ENERGY = Account(
    "energy",
    "Monthly energy account",
    "month",
    DEPENDS,
    _load,
    _compute,
    _dependency_window,
    key=("entity", "span"),
    corrections=[NOTIONAL_GAP],
)

ACCOUNTS: tuple[Account, ...] = (ENERGY,)
