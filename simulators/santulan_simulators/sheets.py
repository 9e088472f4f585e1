"""The CSV files that a bench hands to `santulan import`."""

import csv
from collections.abc import Iterable, Mapping, Sequence
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import NamedTuple

from santulan_simulators.source import BLOCK, IST, Source

BLOCKS_PER_DAY = timedelta(days=1) // BLOCK
MEASURES = ("forward_wh", "reverse_wh", "forward_varh", "reverse_varh", "frequency_hz", "voltage_kv")


class Connection(NamedTuple):
    """How the daemon reaches a meter: these are columns of the meters file."""

    driver: str = "file"
    address: str | None = None
    unit: int | None = None
    profile: str | None = None
    record_minutes: int | None = None


def fixed(value: int | None, places: int) -> str:
    """A scaled integer as decimal text: 22550 with 3 places is 22.550. None is a blank."""
    if value is None:
        return ""
    whole, fraction = divmod(abs(value), 10**places)
    return f"{'-' if value < 0 else ''}{whole}.{fraction:0{places}}"


def date_and_block(start: datetime) -> tuple[date, int]:
    day = start.astimezone(IST).date()
    return day, (start - datetime.combine(day, time(), IST)) // BLOCK + 1


def write_sheet(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        writer.writerows(rows)
    return path


def write_readings(source: Source, meters: Iterable[str], path: Path) -> Path:
    """Write the simulators' own record as a readings file."""
    starts = [source.start + n * BLOCK for n in range((source.end - source.start) // BLOCK)]
    labels = [(start, date_and_block(start)) for start in starts]
    rows = (
        (meter, *label, *[fixed(value, 3) for value in block[1:]])
        for meter in meters
        for start, label in labels
        if (block := source.block(meter, start))
    )
    return write_sheet(path, ("meter", "date", "block", *MEASURES), rows)


def write_bare_site(folder: Path, connections: Mapping[str, Connection]) -> dict[str, Path]:
    """Master data that does no more than collect these meters: each has a point that belongs to nobody."""
    points = [(meter, "NONE", "NONE") for meter in connections]
    meters = [(meter, meter, "main", *connection) for meter, connection in connections.items()]
    return {
        "points": write_sheet(folder / "points.csv", ("point", "from", "to"), points),
        "meters": write_sheet(folder / "meters.csv", ("meter", "point", "role", *Connection._fields), meters),
    }
