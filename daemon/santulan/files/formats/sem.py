"""Special Energy Meter dumps: NPD (a day) and NPC (a week), alone or in a zip."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path

import polars as pl

from santulan.blocks import BLOCK_MINUTES, BLOCKS_PER_DAY, BLOCKS_PER_HOUR
from santulan.errors import InvalidFile, Problem
from santulan.files.layouts.other_kinds import check_first_lines
from santulan.files.limits import invalid, is_zip, read_bytes, zip_members
from santulan.files.parsed import Parsed, listed, refuse_problems
from santulan.files.sheets.grid import HEAD_ROWS
from santulan.files.sheets.text import numbered_lines
from santulan.files.values import times
from santulan.files.values.rows import check_count, rows_from_text, shown
from santulan.kinds.inputs import READINGS, REGISTERS

# By the meter's setting: the frequency of code 00, and the step of the code.
_MILLIHZ = {"0.01": (49_500, 10), "0.02": (49_000, 20)}
_WEEKLY_ROW_BLOCKS = 4 * BLOCKS_PER_HOUR
_DATE = r"([0-9]{2}-[0-9]{2}-(?:[0-9]{4}|[0-9]{2}))"
_TIME = r"([01][0-9]|2[0-4]):?([0-5][0-9])"
_REGISTER = r"[ *azr]+([-+]?[0-9]{1,12}(?:\.[0-9]{1,3})?)"
_WEEK = re.compile(rf"WEEK FROM {_TIME} HRS OF {_DATE} TO {_TIME} HRS OF {_DATE}[ *azr]*", re.IGNORECASE)
_HEADER = re.compile(rf"([A-Za-z][\w./-]{{2,40}}){_REGISTER * 3}[ *azr]+{_DATE}[ *azr]*")
_ROW = re.compile(r"([01][0-9]|2[0-3])(?![0-9.])(.*)")
# Marks, the frequency code, marks, the energy, and marks that touch the energy or end the row.
_BLOCK = r"[ *azr]+[0-9]{2}(?:[ *azr]*[-+] ?|[ *azr]+)[0-9]{1,9}\.[0-9]{1,3}(?:[*azr]+(?= )|[ *azr]+$)?"
_BLOCKS = re.compile(f"(?:{_BLOCK})*+")
_DECIMALS = re.compile(r"\.([0-9]+)")
_LAYOUT = "a Special Energy Meter dump"
_READING_COLUMNS = frozenset(READINGS.schema) - {"forward_millivarh", "reverse_millivarh", "voltage_v"}
_ROW_SCHEMA = {"meter": pl.String, "date": pl.Date, "first": pl.Int16, "text": pl.String, "row": pl.Int64}


@dataclass(frozen=True)
class _Week:
    """The first and last whole block that a section covers, and its meter once that is known."""

    first: tuple[date, int]
    last: tuple[date, int]
    meters: list[str] = field(default_factory=list)


@dataclass
class _Day:
    meter: str
    day: date
    row: int
    week: _Week | None
    rows: list[tuple[int, int, str]] = field(default_factory=list)  # The row, its hour and its blocks.


@dataclass
class _Dump:
    """What has been read so far, from one file or from all of a zip."""

    file: str = ""
    rows: list[tuple[str, date, int, str, int]] = field(default_factory=list)
    registers: list[dict[str, str | int | None]] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    partial: list[str] = field(default_factory=list)

    def refuse(self, row: int | None, cause: str) -> None:
        self.problems.append(Problem(self.file, row, None, cause))
        check_count(self.problems)


def read_sem(
    path: Path, frequency_codes: Mapping[str, str], skip_invalid: bool = False, encoding: str | None = None
) -> dict[str, Parsed]:
    """Readings and registers. `frequency_codes` is each meter's `frequency_code`. Problems go with the readings."""
    dump = _Dump()
    for file, content in _members(path, dump.notes):
        dump.file, headers = file, len(dump.registers)
        try:
            _read_lines(dump, content, encoding)
        except InvalidFile as error:
            dump.problems += error.problems
            check_count(dump.problems)
        else:
            if len(dump.registers) == headers:
                dump.problems.append(Problem(dump.file, None, None, "has no meter header: give an NPD or NPC file"))
    refuse_problems(dump.problems, skip_invalid and bool(dump.registers))
    registers = rows_from_text(path.name, REGISTERS, dump.registers)
    refuse_problems(registers.problems, skip_invalid)
    readings = _readings(dump, frequency_codes)
    if uncoded := readings.filter(pl.col("frequency_millihz").is_null())["meter"].unique().sort().to_list():
        dump.notes.append(f"frequency was left missing for meters that have no frequency_code: {listed(uncoded)}")
    if dump.partial:
        dump.notes.append(f"blocks outside the week's stated times were left out for {listed(dump.partial)}")
    # A day's closing header opens the next day's file too.
    distinct = registers.rows.unique(list(REGISTERS.schema), keep="first", maintain_order=True)
    return {
        READINGS.name: Parsed(path.name, readings, dump.problems, dump.notes, _READING_COLUMNS, _LAYOUT),
        REGISTERS.name: Parsed(path.name, distinct, registers.problems, layout=_LAYOUT),
    }


def _members(path: Path, notes: list[str]) -> Iterator[tuple[str, bytes]]:
    content = read_bytes(path)
    if not is_zip(content):
        yield path.name, content
        return
    others, found = [], False
    for name, member in zip_members(path):
        if name.lower().endswith((".npd", ".npc")):
            found = True
            yield f"{path.name}: {name}", member
        else:
            others.append(name)
    if not found:
        raise invalid(path.name, "holds no NPD or NPC file: check that it is the right zip")
    if others:
        notes.append(f"files that are not NPD or NPC were passed over: {listed(others)}")


def _read_lines(dump: _Dump, content: bytes, encoding: str | None) -> None:
    week, day, lost = None, None, False
    lines = list(numbered_lines(content, dump.file, dump.notes, encoding))
    check_first_lines(dump.file, (line for _, line in lines[:HEAD_ROWS]), "sem")
    for row, written in lines:
        line = " ".join(written.split())
        blocks = _ROW.fullmatch(line)
        if blocks and day and (not day.rows or int(blocks[1]) > day.rows[-1][1]):
            day.rows.append((row, int(blocks[1]), blocks[2]))
            continue
        # Whatever else a line is, it ends the day: rows under a damaged header are not the last meter's.
        if day:
            _read_day(dump, day)
        day, was_lost, lost = None, lost, False
        try:
            if blocks:
                lost = True
                if not was_lost:
                    dump.refuse(row, "these rows are under no meter header, or their hours are out of order: fix it")
            elif line.upper().startswith("WEEK") or line.upper() == "EOF":
                week = None
                week = None if line.upper() == "EOF" else _read_week(line)
            elif line.strip("-= "):
                day = _read_header(dump, row, line, week)
        except ValueError as error:
            lost = True
            dump.refuse(row, f"{shown(line)} {error}")
    if day:
        _read_day(dump, day)


def _date(text: str) -> date:
    try:
        return times.parse_date(text)
    except ValueError:
        raise ValueError(f"has {text}, which is no date: write dd-mm-yy") from None


def _read_week(line: str) -> _Week:
    found = _WEEK.fullmatch(line)
    if not found:
        raise ValueError("is not a week's heading: write WEEK FROM hhmm HRS OF dd-mm-yy TO hhmm HRS OF dd-mm-yy")
    start, end = (int(found[n]) * 60 + int(found[n + 1]) for n in (1, 4))
    return _Week((_date(found[3]), -(-start // BLOCK_MINUTES) + 1), (_date(found[6]), end // BLOCK_MINUTES))


def _read_header(dump: _Dump, row: int, line: str, week: _Week | None) -> _Day:
    found = _HEADER.fullmatch(line)
    if not found:
        raise ValueError("is neither a header (meter, three registers, dd-mm-yy) nor a row of blocks: fix the line")
    meter, day = found[1], _date(found[5])
    if week:
        week.meters[:] = week.meters or [meter]
        if meter != week.meters[0]:
            raise ValueError(f"is inside the week of meter {week.meters[0]}: give each meter its own WEEK heading")
        if not week.first[0] <= day <= week.last[0]:
            raise ValueError(f"is outside its week, {week.first[0]} to {week.last[0]}: check the meter's clock")
    registers = dict(zip(("energy_wh", "reactive_high_varh", "reactive_low_varh"), found.group(2, 3, 4), strict=True))
    if week is None or (day, 1) >= week.first:  # A week that starts late has no midnight reading for that day.
        dump.registers.append({"row": row, "meter": meter, "date": day.isoformat(), **registers})
    return _Day(meter, day, row, week)


def _read_day(dump: _Dump, day: _Day) -> None:
    week = day.week
    weekly = week or any(text.count(".") > 2 * BLOCKS_PER_HOUR for _, _, text in day.rows)
    width = _WEEKLY_ROW_BLOCKS if weekly else BLOCKS_PER_HOUR
    first = week.first[1] if week and day.day == week.first[0] else 1
    last = min(week.last[1], BLOCKS_PER_DAY) if week and day.day == week.last[0] else BLOCKS_PER_DAY
    starts = set()
    for row, hour, text in day.rows:
        start, count = hour * BLOCKS_PER_HOUR + 1, text.count(".")
        starts.add(start)
        # Only the row in which the meter was read may be short: elsewhere, which block is lost is not known.
        closing = last < BLOCKS_PER_DAY and row == day.rows[-1][0] and start + width > last
        if not _BLOCKS.fullmatch(text) or len(set(map(len, _DECIMALS.findall(text)))) > 1:
            dump.refuse(row, "is not an hour and pairs of a frequency code and signed Wh: read the meter again")
        elif (start - 1) % width:
            dump.refuse(row, f"starts at hour {hour:02}, but a week's rows are four hours apart: fix the line")
        elif count != width and not (closing and count < width):
            dump.refuse(row, f"has {count} blocks, not {width}: read the meter again")
        elif count:
            if start < first or start + count - 1 > last:
                kept = re.findall(_BLOCK, text)[max(first - start, 0) : max(last - start + 1, 0)]
                text, start = "".join(kept), max(start, first)
                dump.partial += [day.meter] * (day.meter not in dump.partial[-1:])
            dump.rows += [(day.meter, day.day, start, text, row)] * bool(text)
    due = [start for start in range(1, last + 1, width) if start + width > first]
    hours = [f"{(start - 1) // BLOCKS_PER_HOUR:02}" for start in due if start not in starts]
    if hours and (day.rows or week) and last == BLOCKS_PER_DAY:
        dump.refuse(day.row, f"{day.meter} has no row for hour {listed(hours)} of {day.day}: read the meter again")


def _readings(dump: _Dump, frequency_codes: Mapping[str, str]) -> pl.DataFrame:
    text, energy = pl.col("text"), pl.col("energy")
    codes = {meter: _MILLIHZ[code] for meter, code in frequency_codes.items() if code in _MILLIHZ}
    base, step = (
        pl.col("meter").replace_strict({meter: pair[n] for meter, pair in codes.items()}, default=None).cast(pl.Int64)
        for n in (0, 1)
    )
    # Polars' patterns cannot look ahead, so a bar is first put after each block.
    parted = text.str.replace_all(r"(\.[0-9]+)(?:([*azr]+ )|([ *azr]+$))?", "${1}${2}${3}|").str.strip_suffix("|")
    marks = text.str.extract_all("[*azr]+").list.join(" ")
    figure = text.str.replace_all("[*azr]", " ").str.strip_chars().str.slice(2).str.replace_all(" ", "", literal=True)
    return (
        pl.DataFrame(dump.rows, schema=_ROW_SCHEMA, orient="row")
        .with_columns(parted.str.split("|"))
        .with_columns(block=pl.int_ranges("first", pl.col("first") + text.list.len(), dtype=pl.Int16))
        .explode("text", "block")
        .with_columns(energy=figure.cast(pl.Decimal(18, 3)).to_physical().cast(pl.Int64))
        .with_columns(
            forward_milliwh=energy.clip(lower_bound=0),
            reverse_milliwh=(-energy).clip(lower_bound=0),
            forward_millivarh=None,
            reverse_millivarh=None,
            frequency_millihz=base + step * text.str.extract("([0-9]{2})").cast(pl.Int64),
            voltage_v=None,
            estimated=False,
            marks=pl.when(marks != "").then(marks),
        )
        .select(*(pl.col(name).cast(dtype) for name, dtype in READINGS.schema.items()), "row")
    )
