"""A month's transmission bills: users' charges, short-term use, last month's excess demand and the recoveries."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import date
from fractions import Fraction
from itertools import groupby

import polars as pl

from santulan.blocks import BLOCKS_PER_HOUR, Period
from santulan.calc.fund.heads import TRANSMISSION_HEADS
from santulan.calc.transmission.peaks import demand_mw
from santulan.calc.transmission.tariff import KW_PER_MW, Tariff, month_of
from santulan.columns import WH_PER_KWH, count, day, figure, fraction_of, mwh, rs, sheet, text
from santulan.tables import Line, Table
from santulan.units import Exact, nearest, rupees, share

CHARGE, SHORT_TERM, EXCESS, ADDITIONAL = "transmission", "short_term", "excess_demand", "additional"
CREDIT, RECOVERY, KEPT = "short_term_credit", "recovery", "short_term_kept"
HEADS = TRANSMISSION_HEADS
Tariffs = Mapping[date, Tariff]  # The days under one tariff file hold the very same object.


@dataclass
class Bills:
    """`amounts` are in paise by party and head, positive when the party receives."""

    amounts: Counter[tuple[str, str]] = field(default_factory=Counter)
    workings: list[Table] = field(default_factory=list)
    gaps: list[str] = field(default_factory=list)

    def add(self, head: str, parts: Mapping[str, int], sign: int) -> None:
        for party, paise in parts.items():
            self.amounts[party, head] += sign * paise

    def lines(self, pack: str) -> list[Line]:
        return [Line(party, head, paise, pack) for (party, head), paise in sorted(self.amounts.items()) if paise]


def month_bills(month: Period, tariffs: Tariffs, short_term: pl.DataFrame, drawal: pl.DataFrame) -> Bills:
    """`tariffs` covers this month and the last. `drawal` has the last month's `blocks_in_excess`."""
    bills = Bills()
    bare = [day for day in month.days if day not in tariffs]
    if bare:
        bills.gaps.append(f"no tariff is in force on {len(bare)} days, from {bare[0]} to {bare[-1]}: import one")
    _long_term(bills, month, tariffs)
    _short_term(bills, tariffs, short_term)
    _excess(bills, month.previous(), tariffs, drawal)
    _credit(bills, month, tariffs)
    return bills


def _stretches(month: Period, tariffs: Tariffs) -> Iterator[tuple[Tariff, list[date]]]:
    for _, group in groupby(filter(tariffs.__contains__, month.days), lambda on: id(tariffs[on])):
        days = list(group)
        yield tariffs[days[0]], days


def _long_term(bills: Bills, month: Period, tariffs: Tariffs) -> None:
    """A twelfth of the year's cost, by days where a tariff changes or a user joins within the month."""
    rows = []
    for tariff, days in _stretches(month, tariffs):
        part = Fraction(len(days), len(month.days))
        required = nearest(month_of(sum(tariff.requirements_paise.values()), month.first) * part)
        bills.add(RECOVERY, share(required, tariff.requirements_paise), 1)
        shares = tariff.shares_paise(nearest(month_of(tariff.ttsc_paise, month.first) * part))
        for name, user in tariff.file.users.items():
            served = [day for day in days if day >= (user.joins or date.min)]
            if served:
                mw = Fraction(0) if user.exempt else tariff.rights[name].mw
                at_rate = tariff.paise_per_kw_month * mw * KW_PER_MW * Fraction(len(served), len(month.days))
                paise = shares.get(name, nearest(at_rate))
                bills.add(CHARGE, {name: paise}, -1)
                rows.append((name, served[0], served[-1], mw, tariff.paise_per_kw_month, paise))
    columns = {"user": text("User"), "from": day("From"), "to": day("To"), "right_mw": figure("Base right (MW)", 3)}
    columns |= {"rs_per_kw_month": figure("Rate (Rs/kW/month)", 6, per=100), "charge_rs": rs("Charge")}
    bills.workings.append(sheet("long-term", "Long-term charges", columns, rows))


def _short_term(bills: Bills, tariffs: Tariffs, reservations: pl.DataFrame) -> None:
    rows = []
    for use in reservations.iter_rows(named=True):
        mw, hours = Fraction(use["reserved_kw"], KW_PER_MW), Fraction(use["hours_e2"], 100)
        energy_wh = use["reserved_kw"] * hours * WH_PER_KWH if use["energy_wh"] is None else use["energy_wh"]
        tariff = tariffs.get(use["date"])
        charge = tariff.short_term_charge(mw, hours, Fraction(energy_wh, WH_PER_KWH)) if tariff else None
        if charge is not None:
            bills.add(SHORT_TERM, {use["customer"]: nearest(charge)}, -1)
        elif tariff:
            _lacks(bills, tariff, tariff.short_term_key, "short-term use")
        rows.append((use["customer"], use["date"], use["reference"], mw, hours, energy_wh, charge))
    columns = {"customer": text("Customer"), "date": day(), "reference": text("Reference")}
    columns |= {"reserved_mw": figure("Reserved (MW)", 3), "hours": figure("Hours"), "energy_mwh": mwh("Energy")}
    if rows:
        bills.workings.append(sheet("short-term", "Short-term use", columns | {"charge_rs": rs("Charge")}, rows))


def _lacks(bills: Bills, tariff: Tariff, key: str, purpose: str) -> None:
    gap = f"the tariff from {tariff.file.first} has no {key}, which {purpose} needs: import it again with one"
    if gap not in bills.gaps:
        bills.gaps.append(gap)


@dataclass
class _Above:
    """Demand above a limit, and its short-term charge. The charge is None where the tariff has no such rate."""

    blocks: int = 0
    energy_kwh: Fraction = Fraction(0)
    paise: Fraction | None = Fraction(0)


def _above(tariff: Tariff, blocks: pl.DataFrame, limit_mw: Fraction) -> _Above:
    found = _Above()
    mw_per_wh = tariff.ex_bus(demand_mw(1))
    over = blocks.filter(pl.col("drawal_wh") > limit_mw // mw_per_wh).group_by("date")
    energy = pl.col("drawal_wh")
    for _, number, peak_wh, sum_wh in over.agg(pl.len(), peak=energy.max(), sum=energy.sum()).iter_rows():
        energy_kwh = (sum_wh * mw_per_wh - number * limit_mw) * KW_PER_MW / BLOCKS_PER_HOUR
        charge = tariff.short_term_charge(peak_wh * mw_per_wh - limit_mw, Fraction(number, BLOCKS_PER_HOUR), energy_kwh)
        found.blocks += number
        found.energy_kwh += energy_kwh
        found.paise = None if charge is None or found.paise is None else found.paise + charge
    return found


def _liable(
    month: Period, tariffs: Tariffs, drawal: pl.DataFrame
) -> Iterator[tuple[Tariff, str, list[date], pl.DataFrame]]:
    """Each user that would pay for excess demand under each of the month's tariffs, with its days and blocks."""
    by_user = drawal.partition_by("entity", as_dict=True)
    for tariff, days in _stretches(month, tariffs):
        for name, user in tariff.file.users.items() if tariff.rule("excess_demand") != "none" else ():
            served = [day for day in days if day >= (user.joins or date.min)]
            if served and not user.exempt:
                yield tariff, name, served, by_user.get((name,), drawal.clear()).filter(pl.col("date").is_in(served))


def blocks_in_excess(month: Period, tariffs: Tariffs, drawal: pl.DataFrame) -> pl.DataFrame:
    """The users' blocks that bear on a bill. One empty row represents a user that is not fully metered."""
    kept = [drawal.clear()]
    for tariff, name, served, blocks in _liable(month, tariffs, drawal):
        if blocks.is_empty() or blocks["drawal_wh"].has_nulls():
            kept.append(drawal.clear(1).with_columns(entity=pl.lit(name), date=pl.lit(served[0])))
        else:
            right_mw, contracted_mw = tariff.rights[name].mw, tariff.file.users[name].contracted_mw
            limit_mw = min(right_mw, Fraction(contracted_mw or right_mw))
            kept.append(blocks.filter(pl.col("drawal_wh") > limit_mw // tariff.ex_bus(demand_mw(1))))
    return pl.concat(kept)


def _excess(bills: Bills, month: Period, tariffs: Tariffs, drawal: pl.DataFrame) -> None:
    """Regulation 63 charges the excess once the recorded demand is known, so unread meters hold up no bill."""
    rows, awaited = [], set()
    for tariff, name, served, blocks in _liable(month, tariffs, drawal):
        if blocks["drawal_wh"].has_nulls():
            awaited.add(name)
        elif blocks.height:
            rows.append((name, served[0], served[-1], *_user_excess(bills, tariff, name, blocks)))
    columns = {"user": text("User"), "from": day("From"), "to": day("To"), "right_mw": figure("Base right (MW)", 3)}
    columns |= {"peak_mw": figure("Peak (MW)", 3), "blocks": count("Blocks above"), "excess_mwh": mwh("Energy above")}
    columns |= {"excess_rs": rs("Short-term charge"), "additional_rs": rs("Additional charge")}
    note = f"Not yet known, for want of metered drawal, and left for a revision: {', '.join(sorted(awaited))}."
    if rows or awaited:
        title = f"Demand above the base right in {month.label}"
        bills.workings.append(sheet("excess", title, columns, rows, notes=[note] if awaited else []))


def _user_excess(bills: Bills, tariff: Tariff, name: str, blocks: pl.DataFrame) -> tuple[object, ...]:
    right_mw, contracted_mw = tariff.rights[name].mw, tariff.file.users[name].contracted_mw
    excess = _above(tariff, blocks, right_mw)
    beyond = _above(tariff, blocks, Fraction(contracted_mw)) if contracted_mw else _Above()
    percent, additional = tariff.file.additional_charge_percent, None
    if excess.paise is None or beyond.paise is None:
        _lacks(bills, tariff, tariff.short_term_key, "excess demand")
    elif beyond.blocks and percent is None:
        _lacks(bills, tariff, "additional_charge_percent", f"{name}'s demand above its contracted capacity")
    else:
        additional = nearest(beyond.paise * fraction_of(percent or 0))
        bills.add(EXCESS, {name: nearest(excess.paise)}, -1)
        bills.add(ADDITIONAL, {name: additional}, -1)
    peak_mw = tariff.ex_bus(demand_mw(blocks.select(pl.col("drawal_wh").max()).item()))
    return right_mw, peak_mw, excess.blocks, excess.energy_kwh * WH_PER_KWH, excess.paise, additional


def split_short_term(revenue_paise: int, kept_percent: Exact) -> tuple[int, int]:
    """What the licensees keep, and what reduces the long-term users' charges."""
    kept = nearest(revenue_paise * fraction_of(kept_percent))
    return kept, revenue_paise - kept


def _credit(bills: Bills, month: Period, tariffs: Tariffs) -> None:
    """The revenue goes to the users as they bore the month's cost, and to the licensees as they recovered it."""
    revenue = -sum(paise for (_, head), paise in bills.amounts.items() if head in (SHORT_TERM, EXCESS))
    if not revenue:
        return
    borne: defaultdict[str, Fraction] = defaultdict(Fraction)
    required: Counter[str] = Counter()
    for tariff, days in _stretches(month, tariffs):
        for name, mw in tariff.sharing_mw.items():
            borne[name] += tariff.paise_per_kw_month * mw * len(days)
        required.update({name: paise * len(days) for name, paise in tariff.requirements_paise.items()})
    latest = tariffs[max(tariffs)]
    kept, credit = split_short_term(revenue, latest.rule("short_term_kept_percent"))
    bills.add(KEPT, share(kept, required), 1)
    if latest.rule("short_term_credit") == "same-month":
        bills.add(CREDIT, share(credit, borne), 1)


def bills_table(month: Period, bills: Bills) -> Table:
    columns = {"party": text("Party"), **{f"{head}_rs": rs(title) for head, title in HEADS.items()}}
    rows = []
    for party in sorted(
        {party for party, _ in bills.amounts}, key=lambda party: (bills.amounts[party, RECOVERY] > 0, party)
    ):
        amounts = [bills.amounts[party, head] for head in HEADS]
        rows.append((party, *amounts, None if bills.gaps else sum(amounts)))
    footer = [("Left in the account (Rs)", None if bills.gaps else rupees(-sum(bills.amounts.values())))]
    note = (
        "Amounts are positive when the party receives. Additional charges, and those of users that joined in "
        "mid-year, stay in the account for the Commission to deal with."
    )
    title = f"Transmission bills, {month.label}"
    return sheet("transmission", title, columns | {"total_rs": rs("Total")}, rows, footer, [note])
