"""An open-access customer's monthly bill, and what its licensee passes on (DERC 2008, paragraph 15)."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from fractions import Fraction
from typing import NamedTuple

import polars as pl

from santulan.blocks import Period
from santulan.calc.fund.heads import OPEN_ACCESS_HEADS
from santulan.calc.open_access.capacity import capacity_warnings
from santulan.calc.open_access.surcharge import Surcharges
from santulan.calc.transmission.bill import split_short_term
from santulan.calc.transmission.flows import whole
from santulan.columns import WH_PER_KWH, day, figure, rs, sheet, text
from santulan.tables import Line, Table
from santulan.units import Exact, nearest, rupees

DEVIATION, RELIEF, TRANSMISSION = "deviation", "standby_relief", "transmission"
HEADS = OPEN_ACCESS_HEADS


class Usage(NamedTuple):
    """A customer's sums over some days. A figure is None where a block lacks it. Paise are positive if receivable."""

    schedule_wh: int | None
    meter_wh: int | None  # Without standby supply.
    lesser_wh: int | None  # Of the schedule and the meter, block by block.
    standby_wh: int | None
    reactive_varh: int | None
    deviation_paise: int | None
    standby_deviation_paise: int | None


class Item(NamedTuple):
    """One head of a bill. `paise` is what the customer pays."""

    licensee: str
    customer: str
    first: date
    last: date
    head: str
    payee: str
    quantity: Exact | None
    unit: str | None
    rate_paise: Exact | None
    paise: int | None


def day_usage(blocks: pl.DataFrame, days: pl.DataFrame, reactive: pl.DataFrame) -> pl.DataFrame:
    """From a priced day. Standby supply is what is drawn beyond the schedule in a block that is marked as an outage."""
    schedule, actual = pl.col("schedule_wh"), pl.col("actual_wh")
    standby = (actual - schedule).clip(0) * pl.col("outage").cast(pl.Int64)
    sums = (
        blocks.with_columns(
            meter_wh=(actual - standby).clip(0),
            lesser_wh=(schedule - (schedule - actual).clip(0)).clip(0),
            standby_wh=standby,
            standby_deviation_paise=pl.when(standby > 0).then("total_paise").otherwise(standby * 0),
        )
        .group_by("entity")
        .agg(whole(name) for name in Usage._fields if name not in ("reactive_varh", "deviation_paise"))
    )
    priced = pl.col("unpriced_blocks") + pl.col("reactive_unpriced").fill_null(0) == 0
    charged = pl.col("total_paise") + pl.col("reactive_paise").fill_null(0)
    joined = sums.join(days.select("entity", "date", deviation_paise=pl.when(priced).then(charged)), on="entity")
    # A customer with no point on a distribution network owes its licensee nothing for reactive energy.
    with_points = pl.col("entity").is_in(reactive["entity"].to_list())
    return (
        joined.join(reactive, on="entity", how="left")
        .with_columns(reactive_varh=pl.when(with_points).then("reactive_varh").otherwise(0))
        .select("entity", "date", pl.col(Usage._fields).cast(pl.Int64))
    )


@dataclass
class Bills:
    items: list[Item] = field(default_factory=list)
    gaps: list[str] = field(default_factory=list)
    packs: dict[str, str] = field(default_factory=dict)  # By licensee.
    credit_paise: int = 0  # The part of short-term transmission charges that is for the long-term users.
    warnings: list[str] = field(default_factory=list)

    def add(self, rates: Surcharges, name: str, month: Period, days: Sequence[date], usage: Usage) -> None:
        """Bill a customer for days on which one file is in force."""
        file, customer = rates.file, rates.file.customers[name]
        self.packs[file.licensee] = file.rules
        items = [
            Item(file.licensee, name, days[0], days[-1], *head) for head in _heads(rates, name, month, days, usage)
        ]
        self.items += items
        carried_paise = sum(item.paise or 0 for item in items if item.head == TRANSMISSION)
        self.warnings += capacity_warnings(rates, name, days, usage.schedule_wh, carried_paise)
        if usage.standby_wh and file.categories[customer.category].temporary_paise is None:
            self.gaps.append(f"{name} took standby supply: give categories.{customer.category} a temporary_paise")
        lacking = {
            "schedule": usage.schedule_wh,
            "meter readings": usage.meter_wh,
            "priced deviation": usage.deviation_paise,
        }
        if file.charges and file.charges.reactive_paise_per_kvarh:
            lacking["reactive readings"] = usage.reactive_varh
        if cause := next((what for what, value in lacking.items() if value is None), None):
            self.gaps.append(f"{name} lacks its {cause} in some blocks from {days[0]} to {days[-1]}")
        if customer.term == "short":
            kept = rates.book.value(file.rules, "transmission.short_term_kept_percent", days[0])
            self.credit_paise += split_short_term(carried_paise, kept)[1]

    def lines(self) -> list[Line]:
        """The customer pays each head and its payee receives it. Deviation is booked by the weekly account alone."""
        amounts: Counter[tuple[str, str, str]] = Counter()
        for item in self.items:
            if item.paise and item.head != DEVIATION:
                amounts[item.customer, item.head, self.packs[item.licensee]] -= item.paise
                amounts[item.payee, item.head, self.packs[item.licensee]] += item.paise
        return [Line(party, head, paise, pack) for (party, head, pack), paise in sorted(amounts.items()) if paise]


_Head = tuple[str, str, Exact | None, str | None, Exact | None, int | None]


def _priced(head: str, payee: str, quantity: Exact | None, unit: str, rate_paise: Exact | None) -> _Head:
    if quantity is None or rate_paise is None:
        return head, payee, quantity, unit, rate_paise, 0 if 0 in (quantity, rate_paise) else None
    return head, payee, quantity, unit, rate_paise, nearest(Fraction(quantity) * Fraction(rate_paise))


def _kilo(value: int | None) -> Fraction | None:
    return None if value is None else Fraction(value, WH_PER_KWH)


def _heads(rates: Surcharges, name: str, month: Period, days: Sequence[date], usage: Usage) -> list[_Head]:
    file, customer, charges = rates.file, rates.file.customers[name], rates.file.charges
    assert charges is not None
    licensee, carrier, centre = file.licensee, charges.transmission_licensee, charges.despatch_centre
    billed_kwh = _kilo(getattr(usage, f"{rates.rule('billed_energy')}_wh"))
    months, mw = Fraction(len(days), len(month.days)), Fraction(customer.capacity_mw)
    if customer.term == "long":
        carried = mw * months, "MW-month", (charges.long_term_rs_per_mw_month or 0) * 100
    else:
        carried = mw * len(days), "MW-day", (charges.short_term_rs_per_mw_day or 0) * 100
    surcharge = Fraction(0) if customer.exempt else rates.payable(customer.category, customer.voltage)
    return [
        _priced("energy", customer.seller, _kilo(usage.schedule_wh), "kWh", customer.energy_paise),
        _priced("wheeling", licensee, billed_kwh, "kWh", file.voltages[customer.voltage].wheeling_paise),
        _priced("surcharge", licensee, billed_kwh, "kWh", surcharge),
        _priced(TRANSMISSION, carrier, *carried),
        _priced("scheduling", centre, len(days), "day", charges.scheduling_rs_per_day * 100),
        (DEVIATION, centre, None, None, None, None if usage.deviation_paise is None else -usage.deviation_paise),
        _priced("reactive", licensee, _kilo(usage.reactive_varh), "kVArh", charges.reactive_paise_per_kvarh),
        _priced("metering", carrier, months, "month", customer.metering_rs_per_month * 100),
        _priced("other", licensee, months, "month", customer.other_rs_per_month * 100),
        _priced("additional_surcharge", licensee, billed_kwh, "kWh", customer.additional_surcharge_paise),
        _priced(
            "standby", licensee, _kilo(usage.standby_wh), "kWh", file.categories[customer.category].temporary_paise
        ),
        # Standby supply is the licensee's, so the customer does not pay for it again as deviation.
        (RELIEF, licensee, None, None, None, usage.standby_deviation_paise),
    ]


def _sum(amounts: Sequence[int | None]) -> int | None:
    return None if None in amounts else sum(amount or 0 for amount in amounts)


def bill_tables(month: Period, bills: Bills) -> list[Table]:
    by_customer: dict[str, dict[str, list[int | None]]] = {}
    passed: dict[tuple[str, str, str], list[int | None]] = {}
    for item in bills.items:
        by_customer.setdefault(item.customer, {}).setdefault(item.head, []).append(item.paise)
        if item.payee != item.licensee and item.head != DEVIATION:
            passed.setdefault((item.licensee, item.payee, item.head), []).append(item.paise)
    return [
        _summary(month, by_customer, bills.warnings),
        _workings(bills.items),
        _passed_on(passed, bills.credit_paise),
    ]


def _summary(month: Period, by_customer: Mapping[str, Mapping[str, list[int | None]]], warnings: list[str]) -> Table:
    columns = {"customer": text("Customer"), **{f"{head}_rs": rs(title) for head, title in HEADS.items()}}
    columns |= {"total_rs": rs("Total"), "booked_rs": rs("On this statement")}
    rows = []
    for customer, heads in sorted(by_customer.items()):
        amounts = {head: _sum(heads[head]) for head in HEADS}
        booked = _sum([paise for head, paise in amounts.items() if head != DEVIATION])
        payable = *amounts.values(), _sum(list(amounts.values())), booked
        rows.append((customer, *(None if paise is None else -paise for paise in payable)))
    note = (
        "Amounts are positive when the customer receives. Deviation, with any reactive charge at the state system, "
        "is paid on the weekly statements and is shown here to complete the bill."
    )
    return sheet(
        "open-access",
        f"Open-access bills, {month.label}",
        columns,
        rows,
        notes=[note, *(f"Warning: {each}." for each in warnings)],
    )


def _workings(items: Sequence[Item]) -> Table:
    columns = {"customer": text("Customer"), "from": day("From"), "to": day("To"), "head": text("Head")}
    columns |= {"payee": text("Due to"), "quantity": figure("Quantity", 3), "unit": text("Unit")}
    columns |= {"rate_rs": figure("Rate (Rs)", 5, per=100), "charge_rs": rs("Charge")}
    rows = [(*item[1:4], HEADS[item.head], *item[5:]) for item in items]
    return sheet("heads", "Each head, as the customer pays it", columns, rows)


def _passed_on(passed: Mapping[tuple[str, str, str], list[int | None]], credit_paise: int) -> Table:
    columns = {"licensee": text("Collected by"), "party": text("Passed on to"), "head": text("Head")}
    rows = [(licensee, payee, HEADS[head], _sum(paise)) for (licensee, payee, head), paise in sorted(passed.items())]
    label = "Of the short-term transmission charges, to reduce long-term users' charges (Rs)"
    footer = [(label, rupees(credit_paise))] if credit_paise else []
    note = "The transmission licensee receives that part too, so it is a surplus under its past_gap_crore."
    columns["amount_rs"] = rs("Amount")
    return sheet("pass-on", "Amounts to pass on", columns, rows, footer, [note] if credit_paise else [])
