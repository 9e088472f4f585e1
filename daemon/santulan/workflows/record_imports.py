"""The part of an import of readings that is about 5-minute records."""

from dataclasses import replace

import polars as pl

from santulan.files.parsed import ReadOptions
from santulan.store import ingest, records
from santulan.store.changes import Journal, Origin
from santulan.store.conflicts import Counts
from santulan.store.database import Connection
from santulan.units import indian


def with_five_minute_meters(connection: Connection, options: ReadOptions) -> ReadOptions:
    """Tell the reader which meters' rows may be 5-minute records."""
    return replace(options, five_minute_meters=frozenset(ingest.five_minute_spans(connection)["meter"]))


class RecordImport:
    """Stores the records of one import, and keeps track of the blocks that still lack one."""

    def __init__(self) -> None:
        self._waiting = pl.DataFrame(schema={"meter": pl.String, "date": pl.Date, "block": pl.Int16})

    def save(self, journal: Journal, rows: pl.DataFrame, origin: Origin) -> tuple[Counts, pl.DataFrame]:
        """Store the rows that have a `part`. Return the counts of their blocks, and the rows that are whole blocks."""
        if "part" not in rows.columns:
            return Counts(), rows
        short, counts = rows.drop_nulls("part"), Counts()
        if short.height:
            counts, waiting = records.save(journal, short, origin)
            self._waiting = pl.concat([self._waiting.join(short, on=self._waiting.columns, how="anti"), waiting])
        return counts, rows.filter(pl.col("part").is_null()).drop("part")

    def warnings(self) -> list[str]:
        if self._waiting.is_empty():
            return []
        meter, day, block = self._waiting.sort(pl.all()).row(0)
        count = self._waiting.height
        blocks = "1 block lacks" if count == 1 else f"{indian(count)} blocks lack"
        return [
            f"{blocks} one or two 5-minute records, such as block {block} of {meter} on {day}. "
            "The other records are kept, and a block is stored or corrected only when all three have come"
        ]
