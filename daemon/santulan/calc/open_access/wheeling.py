"""Open-access wheeling: the charge and loss between two levels, and the landed cost (MERC 2009)."""

from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction
from math import ceil
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from santulan.calc.transmission.fields import Capacity, Figure, Name, Rupees, RupeesPerKwh
from santulan.calc.transmission.tariff import KW_PER_MW, KWH_PER_MU
from santulan.columns import figure, fraction_of, rs, sheet, text
from santulan.errors import Refusal
from santulan.kinds.master import GRID
from santulan.rules.keys.transmission import LossPercent, Portion
from santulan.rules.model import Shape
from santulan.tables import Table
from santulan.units import Exact, nearest

Kv = Annotated[Figure, Field(gt=0, le=1200)]


class Level(Shape):
    """`also` lists other names for it. `state_system` marks a level that is a part of the transmission system."""

    kv: Kv
    rs_per_kwh: RupeesPerKwh
    loss_percent: LossPercent
    also: tuple[Name, ...] = ()
    state_system: bool = False


class LoadCharge(Shape):
    rs: Rupees
    each_kw: Annotated[Figure, Field(gt=0, le=10**6)]
    above_kw: Annotated[Figure, Field(ge=0, le=10**6)]


class DefaultService(Shape):
    rs_per_month: Rupees
    rs_per_kwh: RupeesPerKwh
    load: LoadCharge | None = None


class Licensee(Shape):
    levels: Annotated[dict[Name, Level], Field(min_length=1)]
    default_service: DefaultService | None = None

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        names = [_folded(name) for key, level in self.levels.items() for name in (key, *level.also)]
        if len(set(names)) < len(names) or len({level.kv for level in self.levels.values()}) < len(self.levels):
            raise ValueError("two levels have the same name or the same kv: give each once")
        return self


class Transmission(Shape):
    long_term_rs_per_kw_month: Rupees
    short_term_rs_per_kw_month: Rupees
    loss_percent: LossPercent


class Deal(Shape):
    """One month of a transaction. The surcharges are on the energy that reaches the consumer."""

    capacity_mw: Capacity
    load_factor_percent: Annotated[Portion, Field(gt=0)]
    days: int = Field(30, ge=28, le=31)
    generation_rs_per_kwh: RupeesPerKwh
    term: Literal["short", "long"] = "short"
    surcharge_rs_per_kwh: RupeesPerKwh = Decimal(0)
    additional_surcharge_rs_per_kwh: RupeesPerKwh = Decimal(0)


class WheelingFile(Shape):
    transmission: Transmission
    licensees: Annotated[dict[Name, Licensee], Field(min_length=1)]
    transaction: Deal | None = None


class Place(NamedTuple):
    """A licensee's level, or with neither the transmission system itself."""

    label: str
    licensee: str | None = None
    level: Level | None = None


class Route(NamedTuple):
    injection: Place
    drawal: Place
    rs_per_kwh: Decimal
    loss_percent: Decimal
    state_system: bool


def _folded(name: str) -> str:
    return "".join(name.split()).casefold()


def licensee_named(file: WheelingFile, name: str) -> str:
    found = [known for known in file.licensees if _folded(known) == _folded(name)]
    if not found:
        raise Refusal(f"there is no licensee {name}: the file has {', '.join(file.licensees)}")
    return found[0]


def place(file: WheelingFile, written: str) -> Place:
    """From LICENSEE:LEVEL, or GRID."""
    if _folded(written) == _folded(GRID):
        return Place(GRID)
    name, colon, wanted = written.partition(":")
    if not colon:
        raise Refusal(f"{written!r} is not a place: write it like {places(file)[0].label}, or {GRID}")
    licensee = licensee_named(file, name)
    levels = file.licensees[licensee].levels
    for key, level in levels.items():
        if _folded(wanted) in map(_folded, (key, *level.also)):
            return Place(f"{licensee}:{key}", licensee, level)
    known = [name for key, level in levels.items() for name in (key, *level.also)]
    raise Refusal(f"{licensee} has no voltage level {wanted}: its levels are {', '.join(known)}")


def places(file: WheelingFile) -> list[Place]:
    return [
        Place(f"{name}:{key}", name, level)
        for name, licensee in file.licensees.items()
        for key, level in licensee.levels.items()
    ]


def route(injection: Place, drawal: Place, state_system: bool | None = None) -> Route:
    """Within one licensee the lower voltage counts, and across two they add (Tables 1.3 and 1.4).

    Unless told, the state system is used when either end is on it or the ends lie with different licensees.
    """
    levels = [end.level for end in (injection, drawal) if end.level]
    within = injection.licensee is not None and injection.licensee == drawal.licensee
    if state_system is None:
        state_system = not within or any(level.state_system for level in levels)
    if within:
        levels = [min(levels, key=lambda level: level.kv)]
    loss = sum((level.loss_percent for level in levels), Decimal(0))
    if loss >= 100:
        raise Refusal(f"from {injection.label} to {drawal.label} the loss is {loss}%: it must be less than 100")
    return Route(injection, drawal, sum((level.rs_per_kwh for level in levels), Decimal(0)), loss, state_system)


def routes(file: WheelingFile, injection: str | None, drawal: str | None, state_system: bool | None) -> list[Route]:
    """An end that is not named matches every level."""
    starts, ends = ([place(file, written)] if written else places(file) for written in (injection, drawal))
    return [route(start, end, state_system) for start in starts for end in ends]


_ENDS = {"injection": text("Injection"), "drawal": text("Drawal")}


def routes_table(file: WheelingFile, paths: Sequence[Route]) -> Table:
    columns = _ENDS | {"wheeling_rs_per_kwh": figure("Wheeling (Rs/kWh)", 4)}
    columns["wheeling_loss_percent"] = figure("Wheeling loss (%)")
    columns["transmission_loss_percent"] = figure("Transmission loss (%)")
    columns["long_term_rs_per_kw_month"] = figure("Long-term transmission (Rs/kW/month)")
    columns["short_term_rs_per_kw_month"] = figure("Short-term transmission (Rs/kW/month)")
    system = file.transmission
    on_top = system.loss_percent, system.long_term_rs_per_kw_month, system.short_term_rs_per_kw_month
    rows = [
        (r.injection.label, r.drawal.label, r.rs_per_kwh, r.loss_percent, *(on_top if r.state_system else (0, 0, 0)))
        for r in paths
    ]
    return sheet("wheeling", "Wheeling charge and loss", columns, rows)


def matrices(file: WheelingFile) -> list[Table]:
    """A row for each drawal and a column for each injection."""
    ends = places(file)
    cells = [[route(injection, drawal) for injection in ends] for drawal in ends]
    tables = []
    for name, title, value, shown in (
        ("charges", "Wheeling charge (Rs/kWh)", "rs_per_kwh", 4),
        ("losses", "Wheeling loss (%)", "loss_percent", 2),
    ):
        columns = {"drawal": text("Drawal at"), **{end.label: figure(f"From {end.label}", shown) for end in ends}}
        rows = [(row[0].drawal.label, *(getattr(cell, value) for cell in row)) for row in cells]
        tables.append(sheet(name, title, columns, rows))
    return tables


def landed_table(file: WheelingFile, deal: Deal, paths: Sequence[Route]) -> Table:
    columns = dict(_ENDS)
    for name, heading in (("injected", "Injected"), ("transmitted", "After transmission"), ("drawn", "Drawn")):
        columns[f"{name}_mu"] = figure(f"{heading} (MU)", 6, per=KWH_PER_MU)
    for name in ("generator", "transmission", "wheeling", "surcharge", "additional_surcharge", "total"):
        columns[f"{name}_rs"] = rs(name.replace("_", " ").capitalize(), summed=False)
    columns["rs_per_kwh"] = figure("Landed (Rs/kWh)", per=100)
    rows = [(each.injection.label, each.drawal.label, *_landed(file.transmission, deal, each)) for each in paths]
    return sheet("landed-cost", f"Landed cost of {deal.capacity_mw} MW for a month, {deal.term} term", columns, rows)


def _landed(system: Transmission, deal: Deal, path: Route) -> list[Exact]:
    """Wheeling is charged on the energy that leaves the transmission system (Table 1.6)."""
    kw = Fraction(deal.capacity_mw) * KW_PER_MW
    injected = kw * fraction_of(deal.load_factor_percent) * 24 * deal.days
    transmitted = injected * (1 - fraction_of(system.loss_percent)) if path.state_system else injected
    drawn = transmitted * (1 - fraction_of(path.loss_percent))
    rate = system.short_term_rs_per_kw_month if deal.term == "short" else system.long_term_rs_per_kw_month
    charged = (
        (injected, deal.generation_rs_per_kwh),
        (kw, rate if path.state_system else Decimal(0)),
        (transmitted, path.rs_per_kwh),
        (drawn, deal.surcharge_rs_per_kwh),
        (drawn, deal.additional_surcharge_rs_per_kwh),
    )
    paise = [nearest(quantity * Fraction(rupees) * 100) for quantity, rupees in charged]
    return [injected, transmitted, drawn, *paise, sum(paise), sum(paise) / drawn]


def default_service_table(file: WheelingFile, name: str, load_kw: Decimal, energy_kwh: Decimal) -> Table:
    """A month of default service for one connection (Table 1.5)."""
    licensee = licensee_named(file, name)
    service = file.licensees[licensee].default_service
    if service is None:
        raise Refusal(f"licensees.{licensee} has no default_service: add it to the file")
    load, for_load = service.load, Fraction(0)
    if load and load_kw > load.above_kw:
        for_load = ceil(Fraction(load_kw - load.above_kw) / Fraction(load.each_kw)) * Fraction(load.rs)
    amounts = service.rs_per_month, for_load, Fraction(energy_kwh) * Fraction(service.rs_per_kwh)
    paise = [nearest(amount * 100) for amount in amounts]
    columns = {"licensee": text("Licensee")}
    columns |= {f"{head}_rs": rs(head.capitalize(), summed=False) for head in ("fixed", "load", "energy", "total")}
    return sheet("default-service", "Default service for a month", columns, [(licensee, *paise, sum(paise))])
