"""The fictional state's entities, points and meters."""

from datetime import datetime
from decimal import Decimal
from typing import Literal, NamedTuple

GRID, ISTS = "GRID", "ISTS"
Shape = Literal["town", "farm", "works", "thermal", "river", "sun", "wind", "trial"]


class Entity(NamedTuple):
    entity: str
    category: str  # The `class` column.
    name: str
    shape: Shape
    peak_mw: int
    reference_rate_paise: str | None = None

    @property
    def buys(self) -> bool:
        return self.category == "buyer"


class Point(NamedTuple):
    point: str
    from_party: str
    to_party: str
    nominal_kv: int
    capacity_mw: int
    ct_ratio: int
    share: float = 0  # Of what its owner still has to exchange with the grid, once its other points are counted.


class Meter(NamedTuple):
    meter: str
    point: str
    role: str
    ct_ratio: Decimal
    pt_ratio: Decimal
    polarity: int = 1
    loss_percent: Decimal | None = None
    frequency_reference: bool = False
    valid_from: datetime | None = None
    valid_to: datetime | None = None


ENTITIES = (
    Entity("AMBER", "buyer", "Amber Distribution (fictional)", "town", 1800),
    Entity("BERYL", "buyer", "Beryl Distribution (fictional)", "town", 900),
    Entity("CORAL", "buyer", "Coral Rural Supply (fictional)", "farm", 600),
    Entity("OPAL", "buyer", "Opal Smelter (fictional)", "works", 120),
    Entity("GRANITE", "seller", "Granite Thermal Station (fictional)", "thermal", 1000, "312.4"),
    Entity("BASALT", "seller", "Basalt Thermal Station (fictional)", "thermal", 600, "287.15"),
    Entity("SLATE", "seller", "Slate Thermal Station (fictional)", "thermal", 250, "356.825"),
    Entity("JADE", "run-of-river", "Jade River Hydro (fictional)", "river", 120, "198"),
    Entity("TOPAZ", "solar", "Topaz Solar Park (fictional)", "sun", 300, "254"),
    Entity("ZIRCON", "wind", "Zircon Wind Farm (fictional)", "wind", 200, "291"),
    Entity("QUARTZ", "infirm", "Quartz Unit on Trial (fictional)", "trial", 150, "270"),
    Entity("MICA", "embedded", "Mica Cogeneration (fictional)", "works", 25, "330"),
)

POINTS = (
    Point("GRANITE-400", "GRANITE", GRID, 400, 1200, 2000, 1),
    Point("GRANITE-STATION", GRID, "GRANITE", 132, 40, 200),
    Point("BASALT-400", "BASALT", GRID, 400, 750, 1200, 1),
    Point("SLATE-220", "SLATE", GRID, 220, 320, 1000, 1),
    Point("JADE-132", "JADE", GRID, 132, 150, 800, 1),
    Point("TOPAZ-220", "TOPAZ", GRID, 220, 330, 1000, 1),
    Point("ZIRCON-220", "ZIRCON", GRID, 220, 220, 600, 1),
    Point("QUARTZ-220", "QUARTZ", GRID, 220, 200, 600, 1),
    Point("AMBER-NORTH", GRID, "AMBER", 220, 1300, 4000, 0.55),
    Point("AMBER-SOUTH", GRID, "AMBER", 220, 1100, 3000, 0.45),
    Point("BERYL-220", GRID, "BERYL", 220, 1200, 3000, 1),
    Point("CORAL-132", GRID, "CORAL", 132, 800, 4000, 1),
    Point("CORAL-ROOFTOPS", GRID, "CORAL", 33, 40, 800),
    Point("OPAL-132", GRID, "OPAL", 132, 160, 800, 1),
    Point("MICA-33", "MICA", "AMBER", 33, 35, 600, 1),
    Point("AMBER-BERYL", "AMBER", "BERYL", 33, 30, 600),
    Point("TIE-400", ISTS, GRID, 400, 2500, 4000, 1),
    Point("TIE-220", ISTS, GRID, 220, 300, 800),
)

CHECKED = ("GRANITE-400", "BASALT-400", "AMBER-NORTH", "BERYL-220", "TIE-400")
STOOD_BY = ("GRANITE-400", "CORAL-132")
FREQUENCY_POINTS = ("GRANITE-400", "BASALT-400", "TIE-400")
WIRED_BACKWARDS = "SLATE-220"
CHANGED = "AMBER-SOUTH"
STANDBY_LOSS_PERCENT = Decimal("0.8")
SECONDARY_VOLTS = 110


def meters(change: datetime | None) -> tuple[Meter, ...]:
    """Return every meter. At `change`, one main meter gives way to another on a different CT."""
    found: list[Meter] = []
    for point in POINTS:
        name = point.point
        pt_ratio = round(Decimal(point.nominal_kv * 1000) / SECONDARY_VOLTS, 7)
        plain = Meter(f"{name}-M", name, "main", Decimal(point.ct_ratio), pt_ratio)
        main = plain._replace(
            polarity=-1 if name == WIRED_BACKWARDS else 1, frequency_reference=name in FREQUENCY_POINTS
        )
        if change and name == CHANGED:
            found.append(main._replace(valid_to=change))
            main = main._replace(meter=f"{name}-M2", ct_ratio=Decimal(3200), valid_from=change)
        found.append(main)
        if name in CHECKED:
            found.append(plain._replace(meter=f"{name}-C", role="check"))
        if name in STOOD_BY:
            found.append(plain._replace(meter=f"{name}-S", role="standby", loss_percent=STANDBY_LOSS_PERCENT))
    return tuple(found)
