"""Figures kept only for speed and for dashboards: metered days and entity days."""

from datetime import date
from typing import NamedTuple

import polars as pl

from santulan.store.database import Connection, lock
from santulan.store.frames import from_parquet, to_parquet, write_frame


class MeteredDay(NamedTuple):
    watermark: int
    fingerprint: str
    parquet: bytes

    def frame(self, columns: list[str] | None = None) -> pl.DataFrame:
        return from_parquet(self.parquet, columns)


def metered_day(connection: Connection, day: date) -> MeteredDay | None:
    query = "select watermark, fingerprint, parquet from metered_days where date = %s"
    row = connection.execute(query, [day], binary=True).fetchone()
    return MeteredDay(*row) if row else None


def save_metered_day(connection: Connection, day: date, watermark: int, fingerprint: str, frame: pl.DataFrame) -> None:
    connection.execute(
        """
        insert into metered_days values (%s, %s, %s, %b) on conflict (date) do update
        set (watermark, fingerprint, parquet) = (excluded.watermark, excluded.fingerprint, excluded.parquet)
        where metered_days.watermark <= excluded.watermark
        """,
        [day, watermark, fingerprint, to_parquet(frame)],
    )


def save_entity_days(connection: Connection, day: date, rows: pl.DataFrame) -> None:
    lock(connection, f"entity days {day}")
    connection.execute("delete from entity_days where date = %s", [day])
    write_frame(connection, "entity_days", rows)


def delete_entity_days(connection: Connection, days: list[date]) -> None:
    connection.execute("delete from entity_days where date = any(%s::date[])", [days])
