"""One point's day: each of its meters beside the schedule, for judging a finding."""

from dataclasses import dataclass
from datetime import date

import polars as pl

from santulan.accounts.metering.load import final_schedules, load_master, metered_alone
from santulan.blocks import BLOCKS_PER_DAY
from santulan.calc.metering.dependencies import points_behind
from santulan.calc.metering.entities import net_drawal
from santulan.calc.metering.master import Master, on_day
from santulan.calc.metering.points import meter_blocks
from santulan.errors import Refusal
from santulan.kinds.master import BUYERS, ROLES
from santulan.rules.classes import with_base_classes
from santulan.site import Site
from santulan.store import readings
from santulan.store.database import Connection
from santulan.tables import Table
from santulan.text import nearest_name
from santulan.units import decimals

_BLOCKS = range(1, BLOCKS_PER_DAY + 1)
_NOTE = "Energy is net, after the CT and PT ratios, and is positive from {} to {}."


@dataclass(frozen=True)
class PointDay:
    """`lines_wh` has each block's net forward energy, by the name of the line. `meters` describes each by its name."""

    point: str
    from_party: str
    to_party: str
    meters: dict[str, str]
    lines_wh: dict[str, list[int | None]]
    table: Table


def point_day(site: Site, point: str, day: date) -> PointDay:
    with site.database.snapshot() as connection:
        master = load_master(connection)
        rows = on_day(master.points, day).filter(point=point)
        rows = rows if rows.height else master.points.filter(point=point)  # Its page then leads to its other days.
        if rows.is_empty():
            near = nearest_name(point, set(master.points["point"]))
            raise Refusal(f"there is no point {point}: check its name{near}")
        ends = rows["from_party"][-1], rows["to_party"][-1]
        meters = on_day(master.meters, day).filter(point=point).sort(pl.col("role") != ROLES[0], "role")
        stored = readings.day_readings(connection, day, meters["meter_id"].to_list())
        expected = _scheduled(site, connection, master, day, point, ends)
    judged = meter_blocks(master, stored, day, site.settings.validation.capacity_margin_percent).filter(point=point)
    judged = judged.with_columns(net_wh=pl.col("forward_wh") - pl.col("reverse_wh"))
    by_block = {role: dict(judged.filter(role=role).select("block", "net_wh").rows()) for role in meters["role"]}
    named = {f"{role.capitalize()} meter": values for role, values in by_block.items()} | expected
    lines = {name: [values.get(block) for block in _BLOCKS] for name, values in named.items()}
    described = {meter: f"{meter} ({role})" for meter, role in meters.select("meter", "role").rows()}
    return PointDay(point, *ends, described, lines, _table(lines, judged, _NOTE.format(*ends)))


def _scheduled(
    site: Site, connection: Connection, master: Master, day: date, point: str, ends: tuple[str, str]
) -> dict[str, dict[int, int | None]]:
    """The flow at this point that would put its entity on schedule, given the entity's other points."""
    entities = with_base_classes(on_day(master.entities, day).filter(pl.col("entity").is_in(ends)), site.rule_book())
    schedules = final_schedules(connection, day)
    for entity, inward in ((ends[1], 1), (ends[0], -1)):
        own, classes = schedules.filter(entity=entity), entities.filter(entity=entity)["class"]
        if own.is_empty() or classes.is_empty():
            continue
        drawal = own.select("block", wh=pl.col("schedule_wh") * (1 if classes[0] in BUYERS else -1))
        behind = points_behind(on_day(master.points, day), [entity])
        others = metered_alone(site, connection, master, day, behind["point"].unique().to_list())
        elsewhere = net_drawal(others.filter(pl.col("point") != point)).filter(entity=entity)
        if elsewhere.height:
            drawal = drawal.join(elsewhere, on="block").select("block", pl.col("wh") - pl.col("drawal_wh"))
        name = "Schedule, less the other points" if elsewhere.height else "Schedule"
        return {name: dict(drawal.select("block", pl.col("wh") * inward).rows())}
    return {}


def _table(lines: dict[str, list[int | None]], judged: pl.DataFrame, note: str) -> Table:
    said = pl.coalesce(
        "held", pl.when("corrected").then(pl.lit("corrected")), pl.when("approved").then(pl.lit("approved"))
    )
    remarks = judged.group_by("block").agg(
        remark=pl.format("{} meter: {}", "role", said).drop_nulls().sort().str.join("; ")
    )
    rows = pl.DataFrame({"block": _BLOCKS, **lines}, {"block": pl.Int16, **dict.fromkeys(lines, pl.Int64)})
    rows = rows.select("block", *(decimals(name, 6).alias(f"{name}, MWh") for name in lines))
    return Table("blocks", "Blocks", rows.join(remarks, on="block", how="left", maintain_order="left"), notes=[note])
