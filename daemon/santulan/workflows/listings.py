"""Lists of what is stored: master data, statements, and who changed what and when."""

from collections.abc import Callable
from datetime import date

import polars as pl

from santulan.accounts.engine.subject import Subject, plain_report
from santulan.blocks import Period
from santulan.kinds.master import ENTITIES, METERS, POINTS
from santulan.kinds.model import Kind
from santulan.site import Site
from santulan.store import changes, inputs, runs
from santulan.store.conflicts import as_written
from santulan.tables import Table, only

Report = Callable[[Site, Period | None, str | None], list[Table]]
_DRIVERS = ("modbus", "mqtt")
_MOMENT = pl.Datetime("us", "UTC")


def _master(kind: Kind) -> Report:
    def listing(site: Site, period: Period | None, entity: str | None) -> list[Table]:
        with site.database.connection() as connection:
            rows = inputs.current(connection, kind).sort(list(kind.key))
        if period:
            ended, later = pl.col("valid_to") <= period.start, pl.col("valid_from") >= period.end
            rows = rows.filter(~(ended | later).fill_null(False))
        shown = rows.select(as_written(field, field.column).alias(field.header) for field in kind.fields)
        return [Table(kind.name, kind.about, only(shown, entity) if entity else shown)]

    return listing


def _statements(site: Site, period: Period | None, entity: str | None) -> list[Table]:
    with site.database.connection() as connection:
        issued = runs.statements(connection)
    rows = [
        (s.number, s.period.first, s.period.last, s.issued_on, s.actor, s.created_at)
        for s in issued
        if period is None or (s.period.first <= period.last and s.period.last >= period.first)
    ]
    schema = {"statement": pl.String(), "from": pl.Date(), "to": pl.Date(), "issued_on": pl.Date()}
    frame = pl.DataFrame(rows, schema=schema | {"by": pl.String(), "at": _MOMENT}, orient="row")
    return [Table("statements", "Statements issued", frame)]


def _changes(site: Site, period: Period | None, entity: str | None) -> list[Table]:
    period = period or Period.of("day", site.today())
    with site.database.connection() as connection:
        made = changes.log(connection, period.start, period.end, _DRIVERS)

    def bounded(day: date) -> date | None:
        return None if day in changes.ALWAYS else day

    rows = [
        (c.received_at, c.actor, c.kind, c.source, bounded(c.first_day), bounded(c.last_day), c.reason) for c in made
    ]
    schema: dict[str, pl.DataType] = {"at": _MOMENT, "by": pl.String(), "kind": pl.String(), "source": pl.String()}
    schema |= {"bears_from": pl.Date(), "bears_to": pl.Date(), "reason": pl.String()}
    return [
        Table("changes", f"Imports and decisions made in {period}", pl.DataFrame(rows, schema=schema, orient="row"))
    ]


SUBJECT = Subject(
    reports=[
        *(plain_report(kind.name, kind.about, _master(kind)) for kind in (ENTITIES, POINTS, METERS)),
        plain_report("statements", "The statements that have been issued", _statements),
        plain_report("changes", "Who imported, corrected or decided what, and when", _changes),
    ]
)
REPORTS = SUBJECT.plain_reports
