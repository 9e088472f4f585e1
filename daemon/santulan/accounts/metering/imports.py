"""How master data and meter files are read, and checked against what is stored."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

import polars as pl

from santulan.accounts.engine.import_steps import Importing, Steps, problems
from santulan.accounts.metering.driver_checks import check_drivers
from santulan.accounts.metering.portal_signs import with_injection_positive
from santulan.blocks import block_of
from santulan.calc.metering import formula
from santulan.calc.metering.master import succession
from santulan.errors import Problem, Refusal
from santulan.files.formats import portal_json
from santulan.files.parsed import Parsed
from santulan.files.reader import read_batches
from santulan.kinds import KINDS
from santulan.kinds.inputs import SCHEDULES
from santulan.kinds.master import CLASS, ENTITIES, METERS, POINTS, RATIO_PLACES, SYSTEMS
from santulan.kinds.model import Kind
from santulan.store import inputs, readings
from santulan.store.database import lock
from santulan.text import NAMES_SUGGESTED, nearest_name

# How far ahead of this machine's clock a meter's may be before its blocks count as future ones.
CLOCK_GRACE = timedelta(minutes=5)
# A meter behind a 5 A CT on a 415 V supply measures under 2 kWh in a block, even at twice its rated current.
_MOST_SECONDARY_MILLIWH = 2_000_000
_DAWN, _DUSK = datetime(1900, 1, 1, tzinfo=UTC), datetime(2300, 1, 1, tzinfo=UTC)


def _after_import(work: Importing, kind: Kind, parsed: Parsed) -> pl.DataFrame:
    """The master data as it would stand, with `row` set on this file's rows and no open-ended dates."""
    lock(work.connection, f"kind {kind.name}")
    both = [inputs.current(work.connection, kind), parsed.rows]
    merged = pl.concat(both[::-1] if work.reason else both, how="diagonal").unique(list(kind.key), keep="first")
    dated = succession(merged, kind.key[0])
    return dated.with_columns(pl.col("valid_from").fill_null(_DAWN), pl.col("valid_to").fill_null(_DUSK))


def _check_entities(work: Importing, parsed: Parsed) -> Iterator[Problem]:
    book = work.site.rule_book()
    for pack in parsed.rows["rules"].unique():
        try:
            known = [*CLASS.choices, *book.pack(pack).classes]
        except Refusal as error:
            yield from problems(parsed, pl.col("rules") == pack, "rules", str(error))
        else:
            cause = pl.format("{} is not a class of the pack {}: correct the class or the rules", "class", "rules")
            yield from problems(parsed, (pl.col("rules") == pack) & ~pl.col("class").is_in(known), "class", cause)


def _check_points(work: Importing, parsed: Parsed) -> Iterator[Problem]:
    parties = [*SYSTEMS, *inputs.names(work.connection, ENTITIES)]
    invalid_rows: set[int | None] = set()
    for header, column in (("from", "from_party"), ("to", "to_party")):
        cause = pl.format("{} is not an entity, GRID or ISTS: correct it, or import entities first", column)
        unknown = parsed.rows[column].drop_nulls().unique(maintain_order=True)
        near = {name: nearest_name(name, parties) for name in unknown.filter(~unknown.is_in(parties))[:NAMES_SUGGESTED]}
        cause += pl.col(column).replace_strict(near, default="", return_dtype=pl.String)
        for problem in problems(parsed, ~pl.col(column).is_in(parties), header, cause):
            invalid_rows.add(problem.row)
            yield problem
    points = _after_import(work, POINTS, parsed).filter(~pl.col("row").is_in(list(invalid_rows)).fill_null(False))
    yield from (Problem(parsed.file, row, "formula", cause) for row, cause in _formula_defects(points).items())


def _formula_defects(points: pl.DataFrame) -> dict[int, str]:
    """By file row: formulae that do not parse, or that at some time name an unknown point or form a cycle."""
    found: dict[int, str] = {}
    parsed = {}
    with_formula = points.filter(pl.col("formula").is_not_null())
    for text, row in with_formula.select("formula", "row").iter_rows():
        try:
            parsed[text] = formula.parse(text)
        except Refusal as error:
            found[row] = str(error)
    known = set(points.filter(~pl.col("row").is_in(list(found)).fill_null(False))["point"])
    for moment in with_formula["valid_from"].unique():
        now = with_formula.filter(pl.col("valid_from") <= moment, pl.col("valid_to") > moment)
        rows = {point: (text, row) for point, text, row in now.select("point", "formula", "row").iter_rows()}
        formulae = {point: parsed[text] for point, (text, _) in rows.items() if text in parsed}
        for point, cause in formula.defects(formulae, known).items():
            if (row := rows[point][1]) is not None:
                found.setdefault(row, cause)
    return found


def _check_meters(work: Importing, parsed: Parsed) -> Iterator[Problem]:
    after = _after_import(work, METERS, parsed)
    yield from check_drivers(parsed, after)
    meters = after.select("meter", "point", "role", "valid_from", "valid_to", "row")
    rivals = meters.join(meters, on=["point", "role"], suffix="_other").filter(
        pl.col("meter") != pl.col("meter_other"),
        pl.col("valid_from") < pl.col("valid_to_other"),
        pl.col("valid_from_other") < pl.col("valid_to"),
        pl.col("row") > pl.col("row_other").fill_null(0).cast(pl.Int64),
    )
    for row, point, role, other in rivals.select("row", "point", "role", "meter_other").unique("row").iter_rows():
        cause = f"{other} is the {role} meter of {point} at the same time: end one with valid_to"
        yield Problem(parsed.file, row, "role", cause)


def _check_readings(work: Importing, parsed: Parsed) -> list[Problem]:
    today, block = block_of(work.site.now() + CLOCK_GRACE)
    future = (pl.col("date") > today) | ((pl.col("date") == today) & (pl.col("block") >= block))
    cause = pl.format("block {} of {} has not ended yet: correct the date", "block", "date")
    return problems(parsed, future, "date", cause) + _primary_readings(work, parsed)


def _primary_readings(work: Importing, parsed: Parsed) -> list[Problem]:
    """A sheet in kWh, MWh or MW often has the ratios in it already, and they must not be applied twice."""
    if parsed.unit in ("", "Wh"):
        return []
    meters = inputs.current(work.connection, METERS).sort("valid_from").unique("meter", keep="last")
    rows = parsed.rows.join(meters.select("meter", "ct_ratio_e7", "pt_ratio_e7"), on="meter")
    most = pl.max_horizontal("forward_milliwh", "reverse_milliwh")
    has_ratios = (pl.col("ct_ratio_e7") != 10**RATIO_PLACES) | (pl.col("pt_ratio_e7") != 10**RATIO_PLACES)
    cause = pl.format(
        "{} has CT and PT ratios, but this is too large to be its own reading: give the energy before the ratios",
        "meter",
    )
    return problems(replace(parsed, rows=rows), has_ratios & (most > _MOST_SECONDARY_MILLIWH), "forward_wh", cause)


def _by_kind(found: dict[str, Parsed]) -> Iterable[tuple[Kind, Parsed]]:
    return [(kind, found[name]) for name, kind in KINDS.items() if name in found]


def _read_schedules(work: Importing, path: Path) -> Iterator[tuple[Kind, Parsed]]:
    for parsed in read_batches(path, SCHEDULES, skip_invalid=work.skip_invalid, options=work.options):
        yield SCHEDULES, with_injection_positive(work, parsed) if parsed.layout == portal_json.LAYOUT else parsed


def _read_sem(work: Importing, path: Path) -> Iterable[tuple[Kind, Parsed]]:
    from santulan.files.formats.sem import read_sem

    meters = inputs.current(work.connection, METERS).drop_nulls("frequency_code").sort("valid_from")
    codes = dict(meters.select("meter", "frequency_code").iter_rows())
    return _by_kind(read_sem(path, codes, work.skip_invalid, work.options.encoding))


def _read_master(work: Importing, path: Path) -> Iterable[tuple[Kind, Parsed]]:
    from santulan.files.formats.master_dat import read_master

    said = {POINTS.name: [], METERS.name: ["point", "ct_ratio_e7", "pt_ratio_e7"]}
    found = _by_kind(read_master(path, work.skip_invalid, skip_dummies=True, encoding=work.options.encoding))
    return [(kind, _over_stored(work, kind, parsed, said[kind.name])) for kind, parsed in found]


def _read_formulae(work: Importing, path: Path) -> Iterable[tuple[Kind, Parsed]]:
    from santulan.files.formats.fictmtrs import read_formulae

    known = set(inputs.names(work.connection, POINTS))
    parsed = read_formulae(path, known, work.skip_invalid, work.options.encoding)[POINTS.name]
    return [(POINTS, _over_stored(work, POINTS, parsed, ["formula"]))]


def _over_stored(work: Importing, kind: Kind, parsed: Parsed, said: list[str]) -> Parsed:
    """A regional file speaks only of the `said` columns, so a stored row keeps its parties, role and the rest."""
    stored = inputs.current(work.connection, kind).select(name for name in kind.schema if name not in said)
    key = list(kind.key)
    known = parsed.rows.select(*key, *said, "row").join(stored, on=key, nulls_equal=True)
    new = parsed.rows.join(stored, on=key, how="anti", nulls_equal=True)
    return replace(parsed, rows=pl.concat([new, known.select(new.columns)]).sort("row"))


STEPS = {
    "entities": Steps(check=_check_entities),
    "points": Steps(check=_check_points),
    "meters": Steps(check=_check_meters, saved=lambda work, _: readings.register_meters(work.connection)),
    "readings": Steps(check=_check_readings),
    "schedules": Steps(read=_read_schedules),
    "sem": Steps(read=_read_sem, about="Special Energy Meter dumps: NPD or NPC, alone or in a zip"),
    "master": Steps(read=_read_master, about="A regional master.dat: locations, meters and ratios"),
    "formulae": Steps(read=_read_formulae, about="A regional FICTMTRS.CFG: formula points"),
}
