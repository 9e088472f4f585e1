"""Checks that each meter in a file can be read by the driver that its row names."""

from collections.abc import Iterator
from contextlib import suppress

import polars as pl

from santulan.errors import Problem
from santulan.files.parsed import Parsed
from santulan.kinds.protocols import POLLED, PROTOCOLS


def check_drivers(parsed: Parsed, meters: pl.DataFrame) -> Iterator[Problem]:
    """`meters` is the meter list as it would be after the import, with `row` set on this file's rows."""
    for protocol in PROTOCOLS:
        for row, *values in parsed.rows.filter(driver=protocol.name).select("row", "meter", "address", "unit").rows():
            for column, cause in protocol.rows_module().check_row(*values):
                yield Problem(parsed.file, row, column, cause)
    polled = meters.filter(pl.col("driver").is_in(POLLED))
    if polled["driver"].n_unique() > 1:
        yield from _shared_buses(parsed.file, polled)


def _shared_buses(file: str, polled: pl.DataFrame) -> Iterator[Problem]:
    """Two drivers on one bus would talk over each other."""
    addresses = {protocol.name: protocol.rows_module().Address for protocol in PROTOCOLS if protocol.polled}

    def bus(driver: str, address: str, collector: str | None) -> str | None:
        with suppress(ValueError):
            return str(addresses[driver].parse(address).bus_name(collector))
        return None

    names = [bus(*row) for row in polled.select("driver", "address", "collector").iter_rows()]
    rows = polled.select("meter", "driver", "valid_from", "valid_to", "row", bus=pl.Series(names, dtype=pl.String))
    mixed = rows.filter(pl.col("driver").n_unique().over("bus") > 1)
    clashes = mixed.join(mixed, on="bus", suffix="_other").filter(
        pl.col("driver") != pl.col("driver_other"),
        pl.col("valid_from") < pl.col("valid_to_other"),
        pl.col("valid_from_other") < pl.col("valid_to"),
        pl.col("row") > pl.col("row_other").fill_null(0),
    )
    for row, other, driver in clashes.select("row", "meter_other", "driver_other").unique("row").iter_rows():
        cause = f"is the bus on which {other} is read by {driver} at the same time: give each protocol its own port"
        yield Problem(file, row, "address", cause)
