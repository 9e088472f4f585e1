"""The checks before issue on billed energy, prices, the regional bill and the size of a week's bills."""

from collections import Counter
from collections.abc import Iterator
from datetime import date
from typing import NamedTuple
from weakref import WeakKeyDictionary

import polars as pl

from santulan.accounts.deviation.checks_load import (
    load_billed_days,
    load_evidence,
    load_past_days,
    load_point_days,
    past_runs,
)
from santulan.accounts.deviation.weekly import DEVIATION
from santulan.accounts.engine.checks import Checker, Draft
from santulan.accounts.engine.freshness import fingerprint_of
from santulan.accounts.metering.billed_findings import finding_checks
from santulan.accounts.metering.quality import UNBILLED
from santulan.blocks import Period
from santulan.calc.checks.balance import balance_checks
from santulan.calc.checks.bills import bill_checks
from santulan.calc.checks.days import WEATHER
from santulan.calc.checks.energy import energy_checks
from santulan.calc.checks.model import Check, worth_paise
from santulan.calc.checks.prices import day_prices, price_checks
from santulan.kinds.inputs import PRICES, READINGS, REGIONAL_BILLS
from santulan.kinds.master import ISTS, POINTS
from santulan.settings import site_packs
from santulan.site import Site
from santulan.store import changes, inputs, runs
from santulan.store.database import Database

_PRICE_NAMES = [column.removesuffix("_millipaise") for column in PRICES.values]
_MONTHLY_PRICE = "marginal_price"
_FEWEST_PAST_DAYS = 7


class _CheckedDays(NamedTuple):
    """What the checks found on a period's days, and what the checks of a single account need of those days."""

    energy: list[Check]
    prices: list[Check]
    charges_paise: dict[tuple[str, date], int]
    rate_millipaise: int | None
    points: pl.DataFrame
    past_days: pl.DataFrame
    idle_wh: dict[str, int]  # A hundredth of each wind or solar plant's energy.


_KEPT: WeakKeyDictionary[Database, tuple[str, dict[Period, _CheckedDays | None]]] = WeakKeyDictionary()
_MOST_KEPT = 3


def billed_data_checks(site: Site, draft: Draft) -> Iterator[Check]:
    """Check the energy and prices of any account that is calculated from readings."""
    if READINGS.name not in draft.account.depends:
        return
    billed = draft.billed
    with site.database.snapshot() as connection:
        changed = (each.first_day for each in changes.changed_ranges(connection) if each.kind == READINGS.name)
        if not (read := [day for day in changed if billed.first <= day <= billed.last]):
            return
        period = Period(min(read), max(read), billed.span)
        state = changes.watermark(connection), past_runs(connection, period.first), site_packs(site.home)
    if days := _shared_checks(site, period, fingerprint_of(state, site.settings)):
        yield from finding_checks(
            site, period, days.charges_paise, days.rate_millipaise, days.idle_wh, quick=draft.quick
        )
        yield from days.energy
        yield from days.prices if PRICES.name in draft.account.depends else ()
        if draft.account.name == DEVIATION.name:
            yield from _unbilled_energy(site, draft, days.points, days.rate_millipaise)
            yield from _weekly_bills(site, draft, days.past_days)


def _shared_checks(site: Site, period: Period, fingerprint: str) -> _CheckedDays | None:
    """A month's accounts share this work, until the `fingerprint` of the site's data and settings changes."""
    kept = _KEPT.get(site.database)
    if kept is None or kept[0] != fingerprint or len(kept[1]) > _MOST_KEPT:
        kept = _KEPT[site.database] = fingerprint, {}
    if period not in kept[1]:
        kept[1][period] = _check_days(site, period)
    return kept[1][period]


def _check_days(site: Site, period: Period) -> _CheckedDays | None:
    if not (billed := load_billed_days(site, period)):
        return None
    limits, charges, rate = site.settings.checks, billed.charges_paise, billed.rate_millipaise
    points = load_point_days(site, period.days)
    with site.database.connection() as connection:
        past = load_past_days(connection, period.first)
        evidence = load_evidence(connection, period, points, past)
    energy = energy_checks(billed.blocks, evidence, charges, limits.size_percent, limits.weather_size_percent)
    energy += balance_checks(points, limits.lowest_loss_percent, limits.highest_loss_percent, rate)
    names = [name for name in _PRICE_NAMES if name != _MONTHLY_PRICE or period.span == "month"]
    prices = pl.concat(day_prices(blocks, names) for blocks in (*past.prices, billed.blocks))
    doubted = price_checks(prices, period.first, charges, limits.lowest_price_paise, limits.highest_price_paise)
    plants = billed.blocks.select("entity", "class", "actual_wh").filter(pl.col("class").is_in(WEATHER))
    idle = plants.group_by("entity").agg(pl.col("actual_wh").abs().sum() // 100)
    return _CheckedDays(energy, list(doubted), charges, rate, points, past.days, dict(idle.iter_rows()))


def _unbilled_energy(site: Site, draft: Draft, points: pl.DataFrame, rate: int | None) -> Iterator[Check]:
    """Energy metered to an entity that is not in force: a mistyped date would lose its bill."""
    with site.database.connection() as connection:
        notes = runs.frame(connection, draft.run.run_id, runs.INPUT + "quality").filter(quality=UNBILLED)
    flows = notes.select("entity", "point", "date").join(points, on=["point", "date"])
    sums = flows.group_by("entity").agg(
        first=pl.col("date").min(), last=pl.col("date").max(), wh=pl.col("net_wh").sum()
    )
    for entity, first, last, energy in sums.iter_rows():
        detail = "Its points carry energy, but the entity is not in force, so it gets no bill for these days"
        action = "Import the entity with the right dates, or end its points with valid_to"
        yield Check("unbilled", entity, first, last, worth_paise(abs(energy), rate), detail, action, (entity,))


def _weekly_bills(site: Site, draft: Draft, past_days: pl.DataFrame) -> Iterator[Check]:
    """A past week's payable and receivable are added, since its net amount may be near nil by chance."""
    bills: Counter[str] = Counter()
    with site.database.connection() as connection:
        for line in runs.lines(connection, draft.run.run_id):
            bills[line.party] += line.amount_paise if line.head != "reactive" else 0
    weeks = past_days.group_by("entity", pl.col("date").dt.truncate("1w")).agg(pl.col("gross_paise").sum(), pl.len())
    largest = weeks.filter(pl.col("len") >= _FEWEST_PAST_DAYS).group_by("entity").agg(pl.col("gross_paise").max())
    limits = site.settings.checks
    return bill_checks(draft.run.period, bills, dict(largest.iter_rows()), limits.bill_times, limits.small_bill_rs)


def regional_bill_check(site: Site, draft: Draft) -> Iterator[Check]:
    """Look for the week's regional bill. Its absence is only a note where nothing shows that the site gets one."""
    week = draft.run.period
    if draft.account.name != DEVIATION.name or not site.settings.checks.regional_bill:
        return
    with site.database.connection() as connection:
        bills = inputs.current(connection, REGIONAL_BILLS).sort("date")
        if week.first in bills["date"]:
            return
        points = inputs.current(connection, POINTS)
        packs = runs.frame(connection, draft.run.run_id, runs.INPUT + "days", ["rules"])["rules"].unique()
    book = site.rule_book()
    awaited = any(book.covers(p, week.last) and book.peek(p, "deadline.weekly_statement", week.last) for p in packs)
    expected = awaited or not bills.is_empty() or ISTS in (*points["from_party"], *points["to_party"])
    stake = abs(bills["amount_paise"][-1]) if bills.height else None
    detail = "The week's regional bill has not been imported, so the statement cannot show the pool's surplus"
    action = "Run `santulan import regional-bills`, and `import regional-sign-change` if there is such a charge"
    yield Check("regional-bill", "regional bill", week.first, week.last, stake, detail, action, open=expected)


CHECKS: tuple[Checker, ...] = (billed_data_checks, regional_bill_check)
