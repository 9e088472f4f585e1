"""The transmission accounts' derived figures: each day's summed flows, and the tables that dashboards read."""

from collections.abc import Collection, Mapping
from datetime import date

import polars as pl
from psycopg import sql

from santulan.blocks import Period
from santulan.store.database import Connection, lock
from santulan.store.frames import from_parquet, to_parquet, write_frame

_DATED_BY = {"loss_months": "month", "loss_days": "date", "user_peaks": "month"}


def flow_marks(connection: Connection, days: Collection[date], fingerprint: str) -> dict[date, int]:
    """Return how far each kept day had read the changes."""
    query = "select date, min(watermark) from flow_days where date = any(%s) and fingerprint = %s group by date"
    return dict(connection.execute(query, [list(days), fingerprint]).fetchall())


def flow_frames(connection: Connection, days: Collection[date], name: str) -> list[pl.DataFrame]:
    query = "select parquet from flow_days where date = any(%s) and name = %s order by date"
    return [from_parquet(data) for (data,) in connection.execute(query, [list(days), name], binary=True)]


def save_flows(
    connection: Connection, day: date, watermark: int, fingerprint: str, frames: Mapping[str, pl.DataFrame]
) -> None:
    connection.cursor().executemany(
        """
        insert into flow_days values (%s, %s, %s, %s, %b) on conflict (date, name) do update
        set (watermark, fingerprint, parquet) = (excluded.watermark, excluded.fingerprint, excluded.parquet)
        where flow_days.watermark <= excluded.watermark
        """,
        [(day, name, watermark, fingerprint, to_parquet(frame)) for name, frame in frames.items()],
    )


def replace_figures(connection: Connection, table: str, month: Period, rows: pl.DataFrame) -> None:
    """Put a month's rows of a dashboard table in place of those that it had."""
    lock(connection, f"{table} {month.label}")
    names = map(sql.Identifier, (table, _DATED_BY[table]))
    connection.execute(sql.SQL("delete from {} where {} between %s and %s").format(*names), [month.first, month.last])
    write_frame(connection, table, rows)


def latest_complete(connection: Connection, account: str) -> tuple[date, int] | None:
    """Return the first day and the run of the latest period that was settled with no gap."""
    query = """
        select s.first_day, run_id from settled s join runs r using (run_id)
        where s.account = %s and r.gaps = '{}' order by s.first_day desc limit 1
    """
    row = connection.execute(query, [account]).fetchone()
    return (row[0], row[1]) if row else None
