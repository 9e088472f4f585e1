"""A source that replays recorded blocks."""

import csv
import re
from collections.abc import Iterable, Mapping
from datetime import date, datetime, time
from pathlib import Path
from typing import Self

from santulan_simulators.sheets import BLOCKS_PER_DAY, MEASURES
from santulan_simulators.source import BLOCK, IST, Block

_REQUIRED = ("meter", "date", "block", "forward_wh", "reverse_wh")
_NUMBER = re.compile(r"(\d{1,15})(?:\.(\d{0,3})0*)?", re.ASCII)


class InvalidReplay(ValueError):
    """The blocks cannot be replayed. The message says where and why."""


class Replay:
    def __init__(self, blocks: Mapping[str, Iterable[Block]]) -> None:
        self._blocks: dict[str, dict[datetime, Block]] = {meter: {} for meter in blocks}
        for meter, own in blocks.items():
            for block in own:
                _add(self._blocks[meter], meter, block)
        starts = {start for own in self._blocks.values() for start in own}
        if not starts:
            raise InvalidReplay("there are no blocks to replay")
        self.start, self.end = min(starts).astimezone(IST), max(starts).astimezone(IST) + BLOCK

    @classmethod
    def from_csv(cls, path: Path) -> Self:
        """A readings file in plain form: UTF-8, commas and ISO dates."""
        blocks: dict[str, dict[datetime, Block]] = {}
        with path.open(encoding="utf-8-sig", newline="") as file:
            rows = csv.DictReader(file, restval="")
            try:
                rows.fieldnames = [name.strip().lower() for name in rows.fieldnames or ()]
                if missing := [name for name in _REQUIRED if name not in rows.fieldnames]:
                    raise InvalidReplay(f"no column {', '.join(missing)}: give a readings file")
                for row in rows:
                    meter, block = _row(row)
                    _add(blocks.setdefault(meter, {}), meter, block)
            except UnicodeDecodeError:
                raise InvalidReplay(f"{path}: not UTF-8 text: save it as CSV in UTF-8") from None
            except (InvalidReplay, csv.Error) as error:
                raise InvalidReplay(f"{path}, row {max(rows.line_num, 1)}: {error}") from None
        if not blocks:
            raise InvalidReplay(f"{path}: there are no rows to replay")
        return cls({meter: own.values() for meter, own in blocks.items()})

    @property
    def meter_names(self) -> list[str]:
        return list(self._blocks)

    def block(self, meter: str, start: datetime) -> Block | None:
        return self._blocks.get(meter, {}).get(start)


def _add(own: dict[datetime, Block], meter: str, block: Block) -> None:
    if block.start.tzinfo is None or block.start.timestamp() % BLOCK.total_seconds():
        raise InvalidReplay(f"{meter} has a block at {block.start}: a start needs a zone and a block boundary")
    if own.setdefault(block.start, block) != block:
        raise InvalidReplay(f"{meter} has two different blocks at {block.start:%Y-%m-%d %H:%M}: keep one")


def _row(row: dict[str, str]) -> tuple[str, Block]:
    cells = {name: row.get(name, "").strip() for name in (*_REQUIRED, *MEASURES)}
    if None in row:
        raise InvalidReplay("more cells than columns: write numbers without commas")
    if blank := [name for name in _REQUIRED if not cells[name]]:
        raise InvalidReplay(f"column {blank[0]} is blank: fill it or remove the row")
    try:
        day = date.fromisoformat(cells["date"])
    except ValueError:
        day = date.min
    if not 1990 <= day.year <= 2199:
        raise InvalidReplay(f"column date is {cells['date']!r}: write it like 2025-07-28")
    if not re.fullmatch("[0-9]{1,3}", cells["block"]) or not 1 <= int(cells["block"]) <= BLOCKS_PER_DAY:
        raise InvalidReplay(f"column block is {cells['block']!r}: give 1 to {BLOCKS_PER_DAY}")
    start = datetime.combine(day, time(), IST) + (int(cells["block"]) - 1) * BLOCK
    forward, reverse = (_thousandths(name, cells[name]) for name in MEASURES[:2])
    others = (_thousandths(name, cells[name]) if cells[name] else None for name in MEASURES[2:])
    return cells["meter"], Block(start, forward, reverse, *others)


def _thousandths(column: str, text: str) -> int:
    if not (number := _NUMBER.fullmatch(text)):
        raise InvalidReplay(f"column {column} is {text!r}: give a number, not negative, with at most 3 decimals")
    return int(number[1] + (number[2] or "").ljust(3, "0"))
