"""A statement's identity is its keys and figures. Labels, notes and the columns of its calculation are no part of it.

The figures are the amounts to be booked, the numbers in the tables and their footers, and the columns that the account
declares. The keys are the account's own, and every column that names a party or holds a date.
"""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Self

import polars as pl

from santulan.accounts.engine.account import Account, Frames, Result
from santulan.accounts.engine.corrections import Correction
from santulan.release import VERSION
from santulan.store import runs
from santulan.store.database import Connection
from santulan.store.frames import from_parquet
from santulan.store.runs import Run
from santulan.tables import Line, Table, party_column

_LINES, _GAPS, _ASSUMED = "amounts", "gaps", "assumed"


class _StoredFrames(Mapping[str, pl.DataFrame]):
    """Decodes a frame only when it is asked for."""

    def __init__(self, blobs: Mapping[str, bytes]) -> None:
        self._blobs = blobs

    def __getitem__(self, name: str) -> pl.DataFrame:
        return from_parquet(self._blobs[name])

    def __iter__(self) -> Iterator[str]:
        return iter(self._blobs)

    def __len__(self) -> int:
        return len(self._blobs)


@dataclass(frozen=True)
class Contents:
    """All that a run holds, whether it is stored or has just been calculated. `frames` go by their stored names."""

    account: Account
    frames: Frames
    tables: Sequence[Table]
    lines: Sequence[Line]
    gaps: Sequence[str]
    parts: Sequence[Run] = ()
    release: str = VERSION

    @classmethod
    def calculated(cls, account: Account, inputs: Frames, result: Result, parts: Sequence[Run] = ()) -> Self:
        tables = {table.name: table.rows for table in result.tables}
        groups = {runs.INPUT: inputs, runs.RESULT: result.frames, runs.TABLE: tables, runs.SHOWN: result.shown}
        frames = {prefix + name: frame for prefix, group in groups.items() for name, frame in group.items()}
        return cls(account, frames, result.tables, result.lines, result.gaps, parts)

    @classmethod
    def stored(cls, connection: Connection, account: Account, run: Run) -> Self:
        frames = _StoredFrames(runs.blobs(connection, run.run_id))
        tables, lines = runs.tables(connection, run.run_id), runs.lines(connection, run.run_id)
        return cls(account, frames, tables, lines, run.gaps, runs.parts(connection, run.run_id), run.release)

    def figures(self) -> Iterator[tuple[str, pl.DataFrame]]:
        """The keys and figures, each group under the name by which a difference in it is reported."""
        amounts = sorted((line.party, line.head, line.amount_paise) for line in self.lines)
        yield _LINES, pl.DataFrame(amounts, {"party": pl.String, "head": pl.String, "paise": pl.Int64}, orient="row")
        yield _GAPS, pl.DataFrame({"complete": [not self.gaps]})
        for table in self.tables:
            if not table.name.startswith(_ASSUMED) and table.name not in self.account.remarks:
                keys = {*self.account.key, party_column(table.rows)}
                schema = table.rows.schema.items()
                yield (
                    table.name,
                    table.rows.select(n for n, t in schema if n in keys or t.is_numeric() or t.is_temporal()),
                )
                footer = [str(value) for _, value in table.footer if isinstance(value, Decimal | int)]
                yield f"{table.name} footer", pl.DataFrame({str(n): [figure] for n, figure in enumerate(footer)})
        for name in self.frames:
            if name in self.account.figures:
                frame = self.frames[name]
                yield name, frame.select(column for column in self.account.figures[name] if column in frame.columns)
            elif name.startswith(runs.SHOWN):
                yield name, self.frames[name]

    def digest(self) -> str:
        """Digest the figures as text, so that a new file format changes nothing."""
        texts = {name: frame.write_csv().encode() for name, frame in self.figures()}
        return runs.digest(texts, [part.digest for part in self.parts])


def differences(before: Contents, after: Contents) -> Iterator[str]:
    """Name each group of figures that differs. A table or column that a later release added is no difference."""
    old = dict(before.figures())
    for name, frame in after.figures():
        earlier = old.pop(name, None)
        if earlier is None:
            if before.release == after.release:
                yield name
        elif not set(earlier.columns) <= set(frame.columns) or (
            earlier.width and earlier.write_csv() != frame.select(earlier.columns).write_csv()
        ):
            yield name
    yield from old


def same_figures(connection: Connection, before: Contents, after: Contents) -> bool:
    """Say whether two runs, and the runs that they are built from, have the same keys and figures."""
    if any(differences(before, after)) or [p.period for p in before.parts] != [p.period for p in after.parts]:
        return False
    if after.account.made_of is None:
        return [part.digest for part in before.parts] == [part.digest for part in after.parts]
    return all(same_figures(connection, *pair) for pair in _changed_parts(connection, before, after))


def _changed_parts(connection: Connection, before: Contents, after: Contents) -> Iterator[tuple[Contents, Contents]]:
    earlier, account = {part.period: part for part in before.parts}, after.account.made_of
    for part in after.parts:
        if account and (old := earlier.get(part.period)) and old.digest != part.digest:
            yield Contents.stored(connection, account, old), Contents.stored(connection, account, part)


def own_corrections(before: Contents, after: Contents) -> list[Correction]:
    """The corrections of later releases that can explain why the figures of one run have changed."""
    later = [each for each in after.account.corrections if each.came_after(before.release)]
    if not later or not any(differences(before, after)):
        return []
    return [each for each in later if each.explains(before.frames, after.frames)]


def corrections(connection: Connection, before: Contents, after: Contents) -> list[Correction]:
    """As `own_corrections`, for a run and the runs that it is built from."""
    of_parts = (each for pair in _changed_parts(connection, before, after) for each in corrections(connection, *pair))
    return list(dict.fromkeys([*own_corrections(before, after), *of_parts]))


def seal(blobs: Mapping[str, bytes], gaps: Sequence[str], lines: Sequence[Line], tables: Sequence[Table]) -> str:
    """Digest all that a run stores. Its layout is sorted by key, because the database does not keep the order."""
    return runs.digest(blobs, list(gaps), list(lines), json.loads(json.dumps(runs.layout(tables), sort_keys=True)))


def is_intact(connection: Connection, run: Run, stored: Contents) -> bool:
    """Say whether a stored run is still as it was saved."""
    if seal(runs.blobs(connection, run.run_id), stored.gaps, stored.lines, stored.tables) == run.contents:
        return True
    # Release 0.1.0 sealed a layout in an order that is lost, but its digest covers every table whole.
    texts = {runs.TABLE + table.name: table.rows.write_csv().encode() for table in stored.tables}
    footers = [str(value) for table in stored.tables for _, value in table.footer]
    lines, parts = [tuple(line) for line in stored.lines], [part.digest for part in stored.parts]
    return runs.digest(texts, list(stored.gaps), lines, footers, parts) == run.digest
