"""PostgreSQL's binary forms for columns of integers, packed and unpacked with NumPy and no loop over rows."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

_HEADER = b"PGCOPY\n\xff\r\n\x00" + bytes(8)
_TRAILER = b"\xff\xff"
_ROWS_PER_WRITE = 10_000
# PostgreSQL counts microseconds from 2000-01-01 UTC.
EPOCH_MICROSECONDS = 946_684_800 * 10**6


def copy_data(frame: pl.DataFrame, widths: Mapping[str, int], text: str) -> Iterator[bytes]:
    """A binary COPY of the integer columns in `widths`, followed by one text column that has few values.

    Rows with the same nulls and the same text have the same layout, so each such group is one NumPy array.
    """
    yield _HEADER
    shape = [pl.col(name).is_null().alias(f"no {name}") for name in (*widths, text) if frame[name].has_nulls()]
    mixed = frame[text].count() or any(0 < frame[name].null_count() < frame.height for name in widths)
    groups = frame.with_columns(shape).partition_by(text, *(s.meta.output_name() for s in shape)) if mixed else [frame]
    for group in groups:
        for part in group.iter_slices(_ROWS_PER_WRITE):
            yield _rows(part, widths, part[text][0])
    yield _TRAILER


def _rows(part: pl.DataFrame, widths: Mapping[str, int], text: str | None) -> bytes:
    cells: list[tuple[str, Any]] = [(">i2", len(widths) + 1)]
    for name, width in widths.items():
        column = part[name]
        cells += [(">i4", -1)] if column.has_nulls() else [(">i4", width), (f">i{width}", column.to_numpy())]
    encoded = (text or "").encode()
    cells += [(">i4", len(encoded)), (f"S{len(encoded)}", encoded)] if encoded else [(">i4", -1)]
    rows = np.empty(part.height, [(str(i), dtype) for i, (dtype, _) in enumerate(cells)])
    for i, (_, values) in enumerate(cells):
        rows[str(i)] = values
    return rows.tobytes()


def integer_column(name: str, sent: bytes | None, width: int) -> pl.Series:
    """Integers of one width, end to end, as `int4send` and `int8send` give them."""
    return pl.Series(name, np.frombuffer(sent or b"", f">i{width}").astype(np.int64))


def integer_columns(names: Sequence[str], sent: bytes | None) -> list[pl.Series]:
    """Split rows of eight bytes, each of which holds one integer, or two integers of four bytes."""
    values = integer_column("", sent, 8 // len(names))
    return [values.gather_every(len(names), at).alias(name) for at, name in enumerate(names)]
