"""The weekly deviation account, which is the one that is billed."""

from collections.abc import Sequence
from contextlib import suppress

import polars as pl

from santulan.accounts.deviation.daily import DAILY, DEPENDS
from santulan.accounts.deviation.differences import block_differences
from santulan.accounts.deviation.load import load_day
from santulan.accounts.engine.account import PARTS, Account, Frames, NotApplicable, Result
from santulan.accounts.engine.settle import RULES, calculate, settle
from santulan.accounts.metering.quality import UNBILLED
from santulan.blocks import Period
from santulan.calc.deviation import week
from santulan.calc.deviation.day import gaps
from santulan.kinds.inputs import REGIONAL_BILLS
from santulan.rules.book import RuleBook
from santulan.site import Site
from santulan.store import inputs as stored_inputs
from santulan.store import runs
from santulan.store.runs import Run
from santulan.tables import Table

_FROM_INPUTS = ("quality", "reactive_points")
_FROM_RESULTS = ("days", "shares", "unpriced", RULES)
_SHOWN_POINTS = 8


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
    return {**_join_days(site, period, days), PARTS: pl.DataFrame({"run_id": [part.run_id for part in parts]})}


def _join_days(site: Site, period: Period, days: Sequence[Frames]) -> Frames:
    with site.database.connection() as connection:
        bill = stored_inputs.current(connection, REGIONAL_BILLS, period.first, period.first).drop("change_id")
    borrowed = [day["days"]["date"][0] for day in days if "deviation.last_price_stands" in day[RULES]["key"]]
    joined = {name: pl.concat(day[name] for day in days) for name in (*_FROM_INPUTS, *_FROM_RESULTS)}
    return joined | {"bill": bill, "borrowed": pl.DataFrame({"date": borrowed}, {"date": pl.Date})}


def _compute(inputs: Frames, book: RuleBook, period: Period) -> Result:
    weeks = week.entity_weeks(inputs["days"])
    bill = inputs["bill"]["amount_paise"]
    unpriced = pl.concat([inputs["unpriced"], week.lapsed_reactive(inputs["reactive_points"])], how="diagonal")
    listed = (
        Table("unpriced", "Unpriced blocks", unpriced),
        Table("quality", "Meter data that needed attention", inputs["quality"], {"treatment": "What was done"}),
    )
    tables = [
        week.weekly_table(weeks, _notes(inputs)),
        week.pool_table(weeks, inputs["shares"], bill[0] if len(bill) else None),
        *(table for table in listed if table.rows.height),
    ]
    return Result(tables, week.lines(weeks), gaps(inputs["days"], unpriced))


def _notes(inputs: Frames) -> list[str]:
    notes = []
    points = inputs["reactive_points"].filter(~pl.col("charged").any().over("point"))["point"].unique().sort()
    if len(points):
        names = ", ".join(points[:_SHOWN_POINTS])
        more = f" and {len(points) - _SHOWN_POINTS} more" if len(points) > _SHOWN_POINTS else ""
        notes.append(f"No reactive charge at points with no reactive data or nominal voltage: {names}{more}.")
    if inputs["borrowed"].height:
        notes.append(
            f"With no day-ahead price of their own, these days took the last one: {_days(inputs['borrowed'])}."
        )
    if (unbilled := inputs["quality"].filter(quality=UNBILLED)).height:
        notes.append(f"Energy metered to an entity that was not in force is not billed: {_days(unbilled)}.")
    passed_on = inputs[RULES].filter(key="sign_change.method", value="regional-share").height
    if passed_on and inputs["shares"].is_empty():
        notes.append(
            "There were sign-change violations, but no regional sign-change charge has been imported to share."
        )
    return notes


def _days(rows: pl.DataFrame) -> str:
    return ", ".join(map(str, rows["date"].unique().sort()))


def under_other_rules(site: Site, period: Period, pack: str) -> Result:
    """The period as it would stand with every entity under another pack. No run is stored."""
    days = []
    for day in (Period.of("day", each) for each in period.days):
        with suppress(NotApplicable):
            inputs = {
                name: frame.with_columns(rules=pl.lit(pack)) if "rules" in frame.columns else frame
                for name, frame in load_day(site, day).items()
            }
            result, _ = calculate(DAILY, inputs, site.rule_book(), day)
            days.append({n: inputs[n] for n in _FROM_INPUTS} | {n: result.frames[n] for n in _FROM_RESULTS})
    if not days:
        raise NotApplicable(f"no entity is in force in {period}: import entities")
    return calculate(DEVIATION, _join_days(site, period, days), site.rule_book(), period)[0]


DEVIATION = Account(
    "deviation",
    "Weekly deviation account",
    "week",
    (*DEPENDS, REGIONAL_BILLS.name),
    _load,
    _compute,
    ledger="deviation",
    key=("entity",),
    differences=block_differences,
    remarks=("unpriced", "quality"),
    made_of=DAILY,
)
