"""Chooses the points at which each entity's pack charges reactive energy."""

from datetime import date

import polars as pl

from santulan.accounts.deviation.load_prices import pack_values
from santulan.calc.metering.entities import entity_ends, reactive_flows
from santulan.calc.metering.master import Master, on_day
from santulan.calc.metering.reactive import reactive_inputs
from santulan.kinds.master import GRID, ISTS
from santulan.rules.book import RuleBook

EMBEDDED_KEY = "reactive.embedded_entities"


def embedded_entities(master: Master, day: date) -> pl.DataFrame:
    """The entities in force that are connected only to other entities, and not to GRID or ISTS, with their packs."""
    ends = entity_ends(on_day(master.points, day), []).group_by("entity")
    embedded = ends.agg(on_grid=pl.col("other").is_in([GRID, ISTS]).any()).filter(~pl.col("on_grid")).collect()
    in_force = on_day(master.entities, day).select("entity", "rules", date=day)
    return in_force.join(embedded, on="entity", how="semi", maintain_order="left")


def load_reactive(
    master: Master, points: pl.DataFrame, registers: pl.DataFrame, day: date, book: RuleBook
) -> dict[str, pl.DataFrame]:
    liable = [
        name for name, pays in pack_values(embedded_entities(master, day), book, EMBEDDED_KEY, day).items() if pays
    ]
    frames = reactive_inputs(master, reactive_flows(points, liable), registers, day)
    forms = pack_values(on_day(master.entities, day), book, "reactive.form", day)
    # Where there is no reactive charge, a gap in reactive data must not hold up the statement.
    exempt = [name for name, form in forms.items() if form == "none"]
    return frames | {"reactive_points": frames["reactive_points"].filter(~pl.col("entity").is_in(exempt))}
