"""A reply of the regional scheduling portal's JSON interface: each party's net schedule and declared capacity."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import polars as pl

from santulan.blocks import BLOCKS_PER_DAY
from santulan.errors import Problem
from santulan.files.layouts.other_kinds import of_another_kind
from santulan.files.layouts.parties import chosen_parties
from santulan.files.layouts.totals import adds_up, plain
from santulan.files.layouts.wide_sheet import ANY_FIGURE
from santulan.files.limits import invalid
from santulan.files.parsed import Parsed, ReadOptions, listed
from santulan.files.sheets.json_text import read_json
from santulan.files.values.cells import Conventions
from santulan.files.values.rows import contradictions, shown, typed_rows
from santulan.kinds.model import Kind

LAYOUT = "a reply of the scheduling portal"
# The way to the declared MW of a thermal, hydro, nuclear or gas station. On-bar and off-bar capacity both count.
_DECLARED = (
    ("ThermalDCJsonData", "SellerInpTotalAmount"),
    ("HydroDCJsonData", "SellerInpDCAmount"),
    ("NuclearDCJsonData", "SellerInpDCAmount"),
    ("GasDCJsonData", "GasDCFuelLevelJsonData", "SellerDCTotalAmount"),
)
_KEYS = {
    *("ResponseBody", "ResponseStatus", "Code", "Message", "Date", "FullSchdRevisionNo", "GroupWiseDataList"),
    *("Acronym", "NetScheduleSummary", "TotalNetSchdAmount", "NetSchdDataList", "NetSchdAmount"),
    *("EnergyScheduleTypeName", "DeclarationList", "UtilAcronym", "UnitAcronym", "RevisionNo", "DeclarationData"),
    *(key for way in _DECLARED for key in way),
}


@dataclass(frozen=True)
class _Series:
    """One party's day in MW. `parts` are the schedules that add up to it, each with its type."""

    party: str
    revision: str | None
    blocks: Any
    parts: list[tuple[str | None, Any]]


def read_portal_json(content: bytes, file: str, kind: Kind, options: ReadOptions) -> Parsed:
    document = read_json(content, file, _KEYS, options.encoding)
    body = _at(document, "ResponseBody") or document
    groups = _list(body, "GroupWiseDataList")
    if not groups:
        if status := _text(document, "ResponseStatus", "Message") or _text(document, "ResponseStatus", "Code"):
            raise invalid(file, f"is {LAYOUT} with no party in it, and the status {shown(status)}: fetch it again")
        raise invalid(file, f"is a web page or JSON, but not {LAYOUT}: save the table in it as CSV or XLSX")
    if kind.name not in ("schedules", "declarations"):
        raise of_another_kind(file, LAYOUT, kind.name, "schedules or declarations")
    if options.unit not in (None, "mw"):
        raise invalid(file, f"is in MW, and is not in {options.unit}, as --unit says: leave the option out")
    notes: list[str] = []
    found = list(_schedules(body, groups) if kind.name == "schedules" else _declarations(groups, notes))
    if not found:
        raise invalid(file, f"is {LAYOUT} without any {kind.name}: fetch it for another party")
    entities = chosen_parties(file, None, dict.fromkeys(series.party for series in found), options, notes)
    chosen = [series for series in found if series.party in entities]
    parsed = _typed(file, kind, _text(body, "Date"), chosen, entities, Conventions(mark="point", notes=notes))
    given = [name for name in ("date", "revision") if getattr(options, name) is not None]
    for problem in contradictions(parsed, given, options):
        raise invalid(file, problem.cause, None, problem.column)
    return replace(parsed, notes=notes, layout=LAYOUT)


def _at(value: Any, *keys: str) -> Any:
    for key in keys:
        value = value.get(key) if isinstance(value, dict) else None
    return value


def _list(value: Any, *keys: str) -> list[Any]:
    return found if isinstance(found := _at(value, *keys), list) else []


def _text(value: Any, *keys: str) -> str | None:
    """Return the text at a place. Half of a surrogate pair, which JSON allows, is replaced."""
    found = _at(value, *keys)
    return found.encode(errors="replace").decode().strip() or None if isinstance(found, str) else None


def _schedules(body: Any, groups: list[Any]) -> Iterator[_Series]:
    for group in groups:
        summary = _at(group, "NetScheduleSummary")
        parts = [
            (_text(p, "EnergyScheduleTypeName"), _at(p, "NetSchdAmount")) for p in _list(summary, "NetSchdDataList")
        ]
        party, revision = _text(group, "Acronym") or "", _text(body, "FullSchdRevisionNo")
        yield _Series(party, revision, _at(summary, "TotalNetSchdAmount"), [part for part in parts if part[1]])


def _declarations(groups: list[Any], notes: list[str]) -> Iterator[_Series]:
    unread = []
    for entry in (entry for group in groups for entry in _list(group, "DeclarationList")):
        party = _text(entry, "UnitAcronym") or _text(entry, "UtilAcronym") or ""
        if blocks := next(filter(None, (_at(entry, "DeclarationData", *way) for way in _DECLARED)), None):
            yield _Series(party, _text(entry, "RevisionNo"), blocks, [])
        else:
            unread.append(party)
    if unread:
        notes.append(f"no declared capacity was found for {listed(unread)}")


def _cells(file: str, party: str, blocks: Any) -> list[str | None]:
    if not isinstance(blocks, list) or len(blocks) != BLOCKS_PER_DAY:
        count = len(blocks) if isinstance(blocks, list) else "no"
        raise invalid(file, f"has {count} blocks for {shown(party)}, not {BLOCKS_PER_DAY}: fetch the file again")
    return [None if cell is None else _text(cell) or "?" for cell in blocks]


def _typed(
    file: str, kind: Kind, day: str | None, chosen: list[_Series], entities: dict[str, str], conventions: Conventions
) -> Parsed:
    power = next(field.power for field in kind.fields if field.required and field.power)
    records: list[tuple[int | str | None, ...]] = []
    causes: dict[int, str] = {}
    for series in chosen:
        for name, value in (("Date", day), ("revision", series.revision), ("party's name", series.party)):
            if not value:
                raise invalid(file, f"does not give the {name} of its {kind.name}: fetch the file again")
        first = len(records)
        for block, cell in enumerate(_cells(file, series.party, series.blocks), 1):
            records.append((first + block, entities[series.party], day, str(block), series.revision, cell))
        causes |= {first + block: cause for block, cause in _sum_defects(file, series, conventions)}
    schema = {"row": pl.Int64} | dict.fromkeys(("entity", "date", "block", "revision", power), pl.String)
    cells = pl.DataFrame(records, schema, orient="row")
    parsed = typed_rows(file, kind, cells.filter(~pl.col("row").is_in(list(causes))), conventions)
    causes = {problem.row or 1: problem.cause for problem in parsed.problems} | causes
    # JSON has no rows, so a defect is placed by its party and block.
    problems = [
        Problem(file, None, None, f"{records[row - 1][1]}, block {records[row - 1][3]}: {cause}")
        for row, cause in sorted(causes.items())
    ]
    return replace(parsed, problems=problems)


def _sum_defects(file: str, series: _Series, conventions: Conventions) -> Iterator[tuple[int, str]]:
    def figures(blocks: Any) -> list[int | None]:
        return conventions.typed(pl.Series(_cells(file, series.party, blocks), dtype=pl.String), ANY_FIGURE)[
            0
        ].to_list()

    parts = [(name, figures(blocks)) for name, blocks in series.parts]
    if any(name == "AS" and any(values) for name, values in parts):
        conventions.notes.append("the schedule includes ancillary services, so do not import them as ancillary_mwh")
    for index, total in enumerate(figures(series.blocks) if parts else []):
        made = [values[index] or 0 for _, values in parts]
        if total is not None and not adds_up(made, total):
            yield index + 1, f"is {plain(total)} MW, but its parts add up to {plain(sum(made))}: fetch the file again"
