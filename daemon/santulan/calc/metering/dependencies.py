"""Which points bear on which others, through formulae."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping

import polars as pl

from santulan.calc.metering import formula


def points_behind(points: pl.DataFrame, entities: Collection[str]) -> pl.DataFrame:
    """Return the entities' points, and all that their formulae draw on."""
    own = points.filter(pl.col("from_party").is_in(entities) | pl.col("to_party").is_in(entities))
    return _connected_points(points, own["point"], _uses(points))


def fed_by(points: pl.DataFrame, names: Iterable[str]) -> pl.DataFrame:
    """These points, and all whose formulae draw on them."""
    return _connected_points(points, names, [(operand, point) for point, operand in _uses(points)])


def _uses(points: pl.DataFrame) -> list[tuple[str, str]]:
    """Return each formula point beside each of its operands."""
    formulae = points.select("point", "formula").drop_nulls().iter_rows()
    return [(point, operand) for point, text in formulae for operand in formula.parse(text).points]


def _connected_points(points: pl.DataFrame, start: Iterable[str], steps: Iterable[tuple[str, str]]) -> pl.DataFrame:
    onward: Mapping[str, set[str]] = defaultdict(set)
    for here, there in steps:
        onward[here].add(there)
    reached: set[str] = set()
    latest = set(start)
    while latest:
        reached |= latest
        latest = {there for here in latest for there in onward[here]} - reached
    return points.filter(pl.col("point").is_in(reached))
