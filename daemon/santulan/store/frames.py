"""Moves Polars frames in and out of PostgreSQL."""

import io
from collections.abc import Mapping
from typing import Any

import polars as pl
from psycopg import ClientCursor, sql

from santulan.store.database import Connection

Schema = Mapping[str, pl.DataType | type[pl.DataType]]

_ROWS_AT_ONCE = 100_000


def read_frame(connection: Connection, query: str | sql.Composable, params: Any, schema: Schema) -> pl.DataFrame:
    """A query's rows, whose columns come in the order of `schema`."""
    select = sql.SQL(query) if isinstance(query, str) else query
    body = _csv(connection, select, params)
    parsed = {
        name: pl.col(name) == "t" if dtype == pl.Boolean else _moment(name)
        for name, dtype in schema.items()
        if dtype == pl.Boolean or dtype == pl.Datetime
    }
    as_read = {name: pl.String if name in parsed else dtype for name, dtype in schema.items()}
    frame = pl.read_csv(body, has_header=False, schema=as_read) if body else pl.DataFrame(schema=as_read)
    return frame.with_columns(**parsed)


def _csv(connection: Connection, select: sql.Composable, params: Any) -> bytes:
    """A row as text is a line of CSV in brackets, with its backslashes doubled. COPY would wake Python for each."""
    text = io.BytesIO()
    statement = sql.SQL("select found::text from ({}) as found").format(select)
    rows = connection.execute(ClientCursor(connection).mogrify(statement, params), prepare=False)
    while some := rows.fetchmany(_ROWS_AT_ONCE):
        text.write("".join([f"{row[1:-1]}\n" for (row,) in some]).replace("\\\\", "\\").encode())
    return text.getvalue()


def _moment(name: str) -> pl.Expr:
    return pl.col(name).str.to_datetime("%Y-%m-%d %H:%M:%S%.f%#z", time_unit="us", time_zone="UTC")


def write_frame(connection: Connection, table: str, frame: pl.DataFrame) -> None:
    """Append a frame to the table's columns of the same names. A list of integers becomes an array."""
    arrays = [name for name, dtype in frame.schema.items() if dtype == pl.List]
    frame = frame.with_columns(
        pl.format(
            "{{{}}}", pl.col(name).list.eval(pl.element().cast(pl.String).fill_null("null")).list.join(",")
        ).alias(name)
        for name in arrays
    )
    statement = sql.SQL("copy {} ({}) from stdin (format csv)").format(
        sql.Identifier(table), identifiers(frame.columns)
    )
    with connection.cursor().copy(statement) as copy:
        for part in frame.iter_slices(_ROWS_AT_ONCE):
            copy.write(part.write_csv(include_header=False, quote_style="non_numeric"))


def identifiers(names: Any) -> sql.Composable:
    return sql.SQL(", ").join(map(sql.Identifier, names))


def to_parquet(frame: pl.DataFrame) -> bytes:
    out = io.BytesIO()
    frame.rechunk().write_parquet(out, compression="zstd", compression_level=1, statistics=False)
    return out.getvalue()


def from_parquet(data: bytes, columns: list[str] | None = None) -> pl.DataFrame:
    return pl.read_parquet(io.BytesIO(data), columns=columns)
