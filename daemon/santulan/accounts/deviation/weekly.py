"""The weekly deviation account, which is the one that is billed."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date

import polars as pl

from santulan.accounts.deviation.daily import DAILY, DEPENDS
from santulan.accounts.deviation.differences import block_differences
from santulan.accounts.deviation.load import load_day
from santulan.accounts.deviation.load_pooling import (
    load_pooling,
    station_charges,
    stations_with_generators,
    stored_station_charges,
)
from santulan.accounts.deviation.load_reactive import embedded_entities
from santulan.accounts.deviation.price_file import FALLBACKS
from santulan.accounts.deviation.weekly_notes import source_notes, weekly_notes
from santulan.accounts.engine.account import PARTS, Account, Frames, NotApplicable, Result
from santulan.accounts.engine.nil_revision import nil_once_issued
from santulan.accounts.engine.settle import RULES, calculate, settle
from santulan.accounts.metering.load import load_master
from santulan.blocks import Period
from santulan.calc.deviation import pooling, week
from santulan.calc.deviation.day import gaps
from santulan.kinds.inputs import REGIONAL_BILLS
from santulan.kinds.pooling import POOLED_GENERATORS, POOLING_STATIONS
from santulan.rules.book import RuleBook
from santulan.site import Site
from santulan.store import derived, runs
from santulan.store import inputs as stored_inputs
from santulan.store.database import Connection
from santulan.store.runs import Run
from santulan.tables import Table

_FROM_INPUTS = ("quality", "reactive_points")
_FROM_RESULTS = ("days", "shares", "unpriced", RULES)


def settled_days(site: Site, period: Period) -> list[Run]:
    """The up-to-date run of each day on which an entity is in force."""
    found = []
    for day in period.days:
        with suppress(NotApplicable):
            found.append(settle(site, DAILY, Period.of("day", day)))
    if not found:
        raise NotApplicable(f"no entity is in force in {period}: import entities")
    return found


def _load(site: Site, period: Period) -> Frames:
    parts = settled_days(site, period)
    names = {name: runs.INPUT + name for name in _FROM_INPUTS} | {name: runs.RESULT + name for name in _FROM_RESULTS}
    with site.database.connection() as connection:
        days = [{name: runs.frame(connection, part.run_id, full) for name, full in names.items()} for part in parts]
    charges = {part.period.first: stored_station_charges(site, part) for part in parts}
    return {**_join_days(site, period, days, charges), PARTS: pl.DataFrame({"run_id": [p.run_id for p in parts]})}


def _join_days(site: Site, period: Period, days: Sequence[Frames], charges: dict[date, pl.DataFrame]) -> Frames:
    """`charges` has an entry for each of `days`: the blocks of the pooling stations that have generators."""
    with site.database.snapshot() as connection:
        bill = stored_inputs.current(connection, REGIONAL_BILLS, period.first, period.first).drop("change_id")
        master = load_master(connection)
    joined = {name: pl.concat(day[name] for day in days) for name in (*_FROM_INPUTS, *_FROM_RESULTS)}
    used = pl.concat(day[RULES].select("key", date=pl.lit(when)) for when, day in zip(charges, days, strict=True))
    return {
        **joined,
        **load_pooling(site, master, charges),
        "bill": bill,
        "borrowed": used.filter(key="deviation.last_price_stands").select("date"),
        "fallbacks": used.filter(pl.col("key").is_in(list(FALLBACKS))),
        "embedded": pl.concat(embedded_entities(master, day) for day in charges),
    }


def _compute(inputs: Frames, book: RuleBook, period: Period) -> Result:
    """Runs of release 0.1.0 have no frames about pooling, fallbacks or embedded entities."""
    weeks = week.entity_weeks(inputs["days"])
    pooled = pooling.settle_pooling(inputs, book)
    billed = week.entity_weeks(pooled.billed_days)
    bill = inputs["bill"]["amount_paise"]
    unpriced = pl.concat([inputs["unpriced"], week.lapsed_reactive(inputs["reactive_points"])], how="diagonal")
    listed = (
        *(replace(table, notes=[*table.notes, *source_notes(inputs)]) for table in pooled.tables),
        Table("unpriced", "Unpriced blocks", unpriced),
        Table("quality", "Meter data that needed attention", inputs["quality"], {"treatment": "What was done"}),
    )
    tables = [
        week.weekly_table(weeks, weekly_notes(inputs, book)),
        week.pool_table(billed, inputs["shares"], bill[0] if len(bill) else None),
        *(table for table in listed if table.rows.height),
    ]
    return Result(tables, week.lines(billed), [*gaps(inputs["days"], unpriced), *pooled.gaps], pooled.frames)


def _forget_withdrawn_days(site: Site, connection: Connection, period: Period, inputs: Frames, result: Result) -> None:
    """A day on which no entity is in force any more has no run, so its rows for the dashboards are removed here."""
    settled = set(inputs["days"]["date"]) if "days" in inputs else set()
    derived.delete_entity_days(connection, [day for day in period.days if day not in settled])


def under_other_rules(site: Site, period: Period, pack: str) -> Result:
    """The period as it would stand with every entity under another pack. No run is stored."""
    days, charges = [], {}
    for day in (Period.of("day", each) for each in period.days):
        with suppress(NotApplicable):
            inputs = {
                name: frame.with_columns(rules=pl.lit(pack)) if "rules" in frame.columns else frame
                for name, frame in load_day(site, day).items()
            }
            result, _ = calculate(DAILY, inputs, site.rule_book(), day)
            days.append({n: inputs[n] for n in _FROM_INPUTS} | {n: result.frames[n] for n in _FROM_RESULTS})
            priced = inputs["blocks"].hstack(result.frames["blocks"])
            charges[day.first] = station_charges(priced, stations_with_generators(site, day.first))
    if not days:
        raise NotApplicable(f"no entity is in force in {period}: import entities")
    return calculate(DEVIATION, _join_days(site, period, days, charges), site.rule_book(), period)[0]


DEVIATION = nil_once_issued(
    Account(
        "deviation",
        "Weekly deviation account",
        "week",
        (*DEPENDS, REGIONAL_BILLS.name, POOLING_STATIONS.name, POOLED_GENERATORS.name),
        _load,
        _compute,
        ledger="deviation",
        key=("entity",),
        differences=block_differences,
        remarks=("unpriced", "quality"),
        made_of=DAILY,
        saved=_forget_withdrawn_days,
    )
)
