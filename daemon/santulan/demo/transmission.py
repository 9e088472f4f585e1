"""Writes a tariff, contracts and open-access terms for the simulated state. All the figures are made up."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from pathlib import Path

from santulan.blocks import BLOCKS_PER_DAY, DAY, Period
from santulan.calc.transmission.peaks import demand_mw
from santulan.units import nearest, unscaled
from santulan_simulators.sheets import write_sheet

# Sized so that the rate comes near the Rs 240 a kW a month of Maharashtra's order of 2016.
_RS_PER_MW_YEAR = 2_880_000
_LICENSEES = {"ONYX-GRID": 82, "FLINT-LINES": 18}
_USUAL_LOSS = Fraction(35, 1000)
_SHORT_TERM_MW = 25

_OPEN_ACCESS = """\
licensee = "{licensee}"
from = {first}

[cost.purchases]
"Long-term thermal" = {{ mu = 9200, paise = 318, measured = "state" }}
"Solar" = {{ mu = 1100, paise = 254, kind = "renewable", measured = "state" }}
"Gas" = {{ mu = 260, paise = 505, measured = "inter-state" }}
"Exchange" = {{ mu = 340, paise = 560, measured = "inter-state" }}

[voltages]
132kV = {{ loss_percent = 1.5, wheeling_paise = 12 }}
11kV = {{ loss_percent = 8, wheeling_paise = 64 }}

[categories.industrial]
revenue_crore = 2430
sales_mu = 3400
temporary_paise = 1070

[charges]
transmission_licensee = "ONYX-GRID"
despatch_centre = "SLDC"
long_term_rs_per_mw_month = 240000
scheduling_rs_per_day = 2000
reactive_paise_per_kvarh = 6

[customers."{customer}"]
category = "industrial"
voltage = "132kV"
capacity_mw = {capacity_mw}
seller = "{seller}"
energy_paise = 385
metering_rs_per_month = 4500
"""


def write_inputs(
    folder: Path, month: Period, users: Mapping[str, Sequence[int]], customer: str = "OPAL", seller: str = "SLATE"
) -> list[tuple[str, Path]]:
    """Each kind and its file, to import after the entities. `users` has every buyer's schedule in Wh, by block.

    `customer`, one of them, buys from `seller` by open access and is billed for transmission there alone.
    """
    folder.mkdir(parents=True, exist_ok=True)
    sharing = {name: blocks for name, blocks in users.items() if name != customer}
    terms = _OPEN_ACCESS.format(
        licensee=next(iter(sharing)),
        first=month.first,
        customer=customer,
        seller=seller,
        capacity_mw=nearest(demand_mw(max(users[customer]))) + 1,
    )
    (folder / "tariff.toml").write_text(_tariff(month, sharing), "utf-8")
    (folder / "open-access.toml").write_text(terms, "utf-8")
    contracts = [(name, month.label, _month_mwh(month, blocks), "yes") for name, blocks in sharing.items()]
    contracts.append((customer, month.label, None, "no"))
    reservations = [(seller, month.first + n * DAY, _SHORT_TERM_MW, hours) for n, hours in ((8, 4), (9, 24), (20, 10))]
    write_sheet(folder / "contracted-energy.csv", ("entity", "month", "contracted_mwh", "in_pool"), contracts)
    write_sheet(folder / "short-term-use.csv", ("customer", "date", "reserved_mw", "hours"), reservations)
    names = "tariff.toml", "open-access.toml", "contracted-energy.csv", "short-term-use.csv"
    return [(Path(name).stem, folder / name) for name in names]


def _month_mwh(month: Period, blocks_wh: Sequence[int]) -> int | None:
    """The schedule for a whole month, ex-bus."""
    per_block_wh = Fraction(sum(blocks_wh), len(blocks_wh)) / (1 - _USUAL_LOSS)
    return nearest(per_block_wh * BLOCKS_PER_DAY * len(month.days) / 10**6)


def _tariff(month: Period, users: Mapping[str, Sequence[int]]) -> str:
    demand = [sum(block) for block in zip(*users.values(), strict=True)]
    peak = demand.index(max(demand))
    peaks_mw = {name: (nearest(demand_mw(max(wh))), nearest(demand_mw(wh[peak]))) for name, wh in users.items()}
    cost_rs = sum(own for own, _ in peaks_mw.values()) * _RS_PER_MW_YEAR
    year_mu = nearest(Fraction(sum(demand), len(demand)) * BLOCKS_PER_DAY * 365 / 10**9)
    lines = [f"from = {month.first}", f"energy_mu = {year_mu}", "additional_charge_percent = 25", ""]
    lines += ["[revenue_requirement_crore]"]
    lines += [f"{name} = {unscaled(cost_rs * percent // 10**7, 2)}" for name, percent in _LICENSEES.items()]
    for name, (own, coincident) in peaks_mw.items():
        lines += ["", f'[users."{name}"]', f"ncpd_mw = [{own}]", f"cpd_mw = [{coincident}]"]
        lines += [f"contracted_mw = {own * 11 // 10}"]
    return "\n".join(lines) + "\n"
