"""Lists of what is stored: master data, statements, and who changed what and when."""

from collections.abc import Callable
from datetime import date

import polars as pl

from santulan.accounts.engine.subject import Subject, plain_report
from santulan.blocks import Period
from santulan.kinds import KINDS
from santulan.kinds.master import ENTITIES, METERS, POINTS
from santulan.kinds.model import Kind
from santulan.kinds.protocols import DRIVERS
from santulan.site import Site
from santulan.store import changes, inputs, runs
from santulan.store.changes import Change
from santulan.store.conflicts import as_written
from santulan.store.differences import DIFFERENCES, replaced_values
from santulan.tables import Table, only
from santulan.workflows.corrections import statements_affected

Report = Callable[[Site, Period | None, str | None], list[Table]]
_VALUES_SHOWN = 4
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
        issued, logins = runs.statements(connection), changes.statement_logins(connection)
    rows = [
        (s.number, s.period.first, s.period.last, s.issued_on, s.actor, s.created_at, logins[s.statement_id])
        for s in issued
        if period is None or (s.period.first <= period.last and s.period.last >= period.first)
    ]
    schema = {"statement": pl.String(), "from": pl.Date(), "to": pl.Date(), "issued_on": pl.Date()}
    frame = pl.DataFrame(rows, schema=schema | {"by": pl.String(), "at": _MOMENT, "login": pl.String()}, orient="row")
    return [Table("statements", "Statements issued", frame)]


def _changes(site: Site, period: Period | None, entity: str | None) -> list[Table]:
    period = period or Period.of("day", site.today())

    def bounded(day: date) -> date | None:
        return None if day in changes.ALWAYS else day

    rows = []
    for c, values, affected in _effects(site, period):
        logged = c.received_at, c.actor, c.kind, c.source, bounded(c.first_day), bounded(c.last_day), c.reason
        rows.append((*logged, c.login, _in_words(values), affected))
    schema: dict[str, pl.DataType] = {"at": _MOMENT, "by": pl.String(), "kind": pl.String(), "source": pl.String()}
    schema |= {"bears_from": pl.Date(), "bears_to": pl.Date()}
    schema |= dict.fromkeys(("reason", "login", "old_and_new", "statements_affected"), pl.String())
    return [
        Table("changes", f"Imports and decisions made in {period}", pl.DataFrame(rows, schema=schema, orient="row"))
    ]


def _corrections(site: Site, period: Period | None, entity: str | None) -> list[Table]:
    period = period or Period.of("day", site.today())
    said = ("by", "login", "source", "reason", "statements_affected")
    frames = [pl.DataFrame(schema={"at": _MOMENT, **DIFFERENCES, **dict.fromkeys(said, pl.String())})]
    for c, values, affected in _effects(site, period):
        texts = zip(said, (c.actor, c.login, c.source, c.reason, affected), strict=True)
        values = values.with_columns(pl.lit(text, pl.String).alias(name) for name, text in texts)
        frames.append(values.with_columns(at=pl.lit(c.received_at).cast(_MOMENT)).select(frames[0].columns))
    return [Table("corrections", f"Values changed in {period}", pl.concat(frames))]


def _effects(site: Site, period: Period) -> list[tuple[Change, pl.DataFrame, str | None]]:
    """Load each change made in a period, with its old and new values and the statements that it affected."""
    found = []
    with site.database.snapshot() as connection:
        issued = runs.statements(connection)
        for change in changes.log(connection, period.start, period.end, DRIVERS):
            kind = KINDS.get(change.kind)
            values = replaced_values(connection, kind, change) if kind else pl.DataFrame(schema=DIFFERENCES)
            numbers = [statement.number for statement in statements_affected(connection, change, issued)]
            found.append((change, values, ", ".join(numbers) or None))
    return found


def _in_words(values: pl.DataFrame) -> str | None:
    shown = values.head(_VALUES_SHOWN).fill_null("blank").iter_rows()
    parts = [f"{row}: {column} {old} -> {new}" for _, row, column, old, new in shown]
    if values.height > _VALUES_SHOWN:
        parts.append(f"and {values.height - _VALUES_SHOWN} more, which `report corrections` lists")
    return "; ".join(parts) or None


SUBJECT = Subject(
    reports=[
        *(plain_report(kind.name, kind.about, _master(kind)) for kind in (ENTITIES, POINTS, METERS)),
        plain_report("statements", "The statements that have been issued", _statements),
        plain_report("changes", "Who imported, corrected or decided what, and when", _changes),
        plain_report("corrections", "Each value that was changed, old and new", _corrections),
    ]
)
REPORTS = SUBJECT.plain_reports
