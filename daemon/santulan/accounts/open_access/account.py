"""The monthly account of open-access customers' bills."""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from datetime import date

import polars as pl

from santulan.accounts.deviation.daily import DAILY, DEPENDS
from santulan.accounts.engine.account import Account, Frames, NotApplicable, Result
from santulan.accounts.engine.checks import Draft
from santulan.accounts.engine.corrections import Correction, NamedFrames
from santulan.accounts.engine.settle import settle
from santulan.accounts.metering.load import metered_day
from santulan.accounts.transmission.load_files import each_file, files_in_force, months_in_force
from santulan.blocks import Period
from santulan.calc.checks.model import Check
from santulan.calc.metering.entities import entity_ends
from santulan.calc.open_access.bill import Bills, Usage, bill_tables, day_usage
from santulan.calc.open_access.file import OpenAccessFile
from santulan.calc.open_access.standby import with_daily_charges
from santulan.calc.open_access.surcharge import Surcharges
from santulan.calc.transmission.flows import whole
from santulan.kinds.master import BUYERS, SYSTEMS
from santulan.kinds.transmission import OPEN_ACCESS as OPEN_ACCESS_FILES
from santulan.rules.book import RuleBook
from santulan.rules.classes import with_base_classes
from santulan.site import Site
from santulan.store import runs

_USAGE = {"entity": pl.String, "date": pl.Date, **dict.fromkeys(Usage._fields, pl.Int64)}
_DOUBTS = {"customer": pl.String, "first": pl.Date, "last": pl.Date, "warning": pl.String}
_REACTIVE = ["forward_varh", "reverse_varh"]


def _served(files: pl.DataFrame, month: Period) -> Iterator[tuple[OpenAccessFile, str, list[date]]]:
    for file, days in each_file(files, OpenAccessFile, month):
        for name, customer in sorted(file.customers.items()):
            if served := [day for day in days if customer.covers(day)]:
                yield file, name, served


def owed_months(site: Site) -> list[Period]:
    """A customer's fixed charges are owed for each month that it is served, so a month without readings is a gap."""

    def serves(file: OpenAccessFile, month: Period) -> bool:
        return any(customer.covers(day) for customer in file.customers.values() for day in month.days)

    return months_in_force(site, OPEN_ACCESS_FILES, OpenAccessFile, serves)


def _load(site: Site, month: Period) -> Frames:
    files = files_in_force(site, OPEN_ACCESS_FILES, OpenAccessFile, month.first, month.last)
    customers: dict[date, list[str]] = {}
    for _, name, days in _served(files, month):
        for day in days:
            customers.setdefault(day, []).append(name)
    if not customers:
        raise NotApplicable(
            f"{month} has no open-access customer: import one with `santulan import open-access FILE.toml`"
        )
    usage = [pl.DataFrame(schema=_USAGE)]
    for day, names in sorted(customers.items()):
        with suppress(NotApplicable):
            usage.append(_day(site, day, names))
    return {"files": files, "usage": pl.concat(usage).sort("entity", "date")}


def _day(site: Site, day: date, customers: list[str]) -> pl.DataFrame:
    run_id = settle(site, DAILY, Period.of("day", day)).run_id
    with site.database.connection() as connection:
        given = runs.frame(
            connection,
            run_id,
            f"{runs.INPUT}blocks",
            ["entity", "class", "rules", "schedule_wh", "actual_wh", "outage"],
        )
        priced = runs.frame(connection, run_id, f"{runs.RESULT}blocks", ["total_paise"])
        days = runs.frame(connection, run_id, f"{runs.RESULT}days")
    given = with_base_classes(given, site.rule_book())
    blocks = given.hstack(priced).filter(pl.col("entity").is_in(customers), pl.col("class").is_in(BUYERS))
    # Reactive energy at the state system is charged by the weekly account.
    reactive = (
        entity_ends(metered_day(site, day, ["from_party", "to_party", *_REACTIVE]), _REACTIVE)
        .filter(pl.col("entity").is_in(customers), ~pl.col("other").is_in(SYSTEMS))
        .with_columns(reactive_varh=pl.when("inward").then("forward_varh").otherwise("reverse_varh"))
        .group_by("entity")
        .agg(whole("reactive_varh"))
    )
    usage = day_usage(blocks, days, reactive.collect())
    if not usage["standby_wh"].sum():
        return usage
    with site.database.connection() as connection:
        inputs = runs.frames(connection, run_id, runs.INPUT)
    return with_daily_charges(usage, days, inputs, site.rule_book())


def _compute(inputs: Frames, book: RuleBook, month: Period) -> Result:
    bills, billed, doubts = Bills(), Counter[tuple[str, date]](), []
    for file, name, days in _served(inputs["files"], month):
        rows = inputs["usage"].filter(pl.col("date").is_in(days), entity=name)
        usage = Usage(*rows.select(map(whole, Usage._fields)).row(0))
        if rows.height < len(days):
            bills.gaps.append(f"{name} is not a buyer on every day from {days[0]} to {days[-1]}: import entities")
            usage = Usage._make([None] * len(usage))
        known = len(bills.warnings)
        bills.add(Surcharges(file, book, days[0]), name, month, days, usage)
        doubts += [(name, days[0], days[-1], warning) for warning in bills.warnings[known:]]
        billed.update((name, day) for day in days)
    twice = sorted({name for (name, _), times in billed.items() if times > 1})
    bills.gaps += [f"{name} is in two licensees' files at once: end it in one of them with `to`" for name in twice]
    frames = {"capacity_doubts": pl.DataFrame(doubts, _DOUBTS, orient="row")}
    return Result(bill_tables(month, bills), bills.lines(), bills.gaps, frames)


def capacity_checks(site: Site, draft: Draft) -> Iterator[Check]:
    """Turn the bill's warnings on capacity into checks before issue."""
    if draft.account.name != OPEN_ACCESS.name:
        return
    with site.database.connection() as connection:
        doubts = runs.frames(connection, draft.run.run_id, runs.RESULT).get("capacity_doubts", pl.DataFrame())
    for name, first, last, warning in doubts.iter_rows():
        detail, _, action = warning.rpartition(": ")
        yield Check("open-access-capacity", name, first, last, None, detail, action[0].upper() + action[1:], (name,))


def _standby_relief_grew(before: NamedFrames, after: NamedFrames) -> bool:
    """Say whether a day with the same energy and the same deviation charge now has more of that charge made good."""
    name, relief = f"{runs.INPUT}usage", "standby_deviation_paise"
    if name not in before or name not in after:
        return False
    same_days = before[name].join(after[name], on=["entity", "date", "standby_wh", "deviation_paise"])
    return bool((same_days[f"{relief}_right"] < same_days[relief]).any())


_STANDBY = Correction(
    "0.2.0",
    "the daily charges for deviation that standby supply caused are now made good, as its blocks' charges were.",
    _standby_relief_grew,
)

OPEN_ACCESS = Account(
    "open-access",
    "Open-access charges",
    "month",
    (*DEPENDS, OPEN_ACCESS_FILES.name),
    _load,
    _compute,
    ledger="transmission",
    key=("customer",),
    corrections=[_STANDBY],
)
