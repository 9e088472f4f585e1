"""What an entity may see of the reports. Whatever is not allowed here is withheld, also when it is added later."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import date

import polars as pl

from santulan.accounts.deviation.explain import explain
from santulan.accounts.engine.documents import Version
from santulan.accounts.engine.subject import Report
from santulan.blocks import DAY, Period
from santulan.errors import Refusal
from santulan.site import Site
from santulan.store.database import DatabaseUnavailable
from santulan.store.users import User
from santulan.tables import Table, only, party_column
from santulan.workflows.desk.own_meters import own_blocks, own_points, own_readings
from santulan.workflows.desk.proposals import NotFound
from santulan.workflows.desk.users import Forbidden
from santulan.workflows.reports import REPORTS, report

log = logging.getLogger(__name__)

# Each table of these reports is calculated from one entity's rows alone, with its footer and its notes.
_OWN_SHEETS = ("table-a", "table-b", "table-d", "readings")
# Of these reports an entity sees only the rows that name it, and no footer or note.
_OWN_ROWS = (
    *("deviation", "daily", "table-c", "unpriced", "quality", "weekly", "gaming", "energy", "pool", "peaks"),
    *("transmission", "open-access", "agencies", "generator-shares", "generator-blocks"),
    *("ledger", "ageing", "interest", "lc", "disputes", "pass-on", "certificate", "entities"),
)
# These tables name an entity, but their text may compare it with others.
_CELLS_OWN_TABLES = ("checks", "accepted")
# A pooling station's whole charge, less one generator's share, would give the other's.
_OTHERS_COLUMNS = ("station_rs",)
# These tables of an explanation are calculated from the entity's own block.
_OWN_EXPLANATION = ("charge", "slices", "schedules", "C", "reactive", "rules")
_MOST_DAYS = 31


def reports_open_to(user: User) -> dict[str, Report]:
    return {name: each for name, each in REPORTS.items() if not user.entity or name in (*_OWN_SHEETS, *_OWN_ROWS)}


def require_own(user: User, entity: str | None) -> None:
    if user.entity not in (None, entity):
        raise Forbidden("you may see only your own entity")


@contextmanager
def discreetly(user: User) -> Iterator[None]:
    """Keep the text of a refusal from an entity, since it may speak of any party or meter in the state."""
    try:
        yield
    except DatabaseUnavailable:
        raise
    except Refusal as error:
        if user.entity is None:
            raise
        log.info("refused for %s: %s", user.name, error)
        raise NotFound(
            "there are no such figures of yours for this period: check the period and the revision"
        ) from None


def own_rows(table: Table, entity: str) -> Table:
    """The rows that name the entity. A table of no party keeps only its name, so a report keeps its form."""
    if party_column(table.rows) is None or table.name in _CELLS_OWN_TABLES:
        return Table(table.name, "", pl.DataFrame())
    hidden = [pl.lit(None, dtype).alias(name) for name, dtype in table.rows.schema.items() if name in _OTHERS_COLUMNS]
    return replace(table, rows=only(table.rows, entity).with_columns(hidden), footer=(), notes=())


def report_for(
    site: Site, user: User, name: str, period: Period | None, entity: str | None, version: Version = None
) -> list[Table]:
    """Make a report as this user may see it."""
    if user.entity is None:
        return report(site, name, period, entity, version)
    require_own(user, entity)
    if name not in reports_open_to(user):
        raise Forbidden("this report is for the despatch centre alone")
    if period and REPORTS[name].dated:
        _require_past(site, period)
    if name == "readings" and period and version is None:
        return [own_readings(site, user.entity, period)]
    with discreetly(user):
        tables = report(site, name, period, user.entity, version)
    return tables if name in _OWN_SHEETS else [own_rows(table, user.entity) for table in tables]


def _require_past(site: Site, period: Period) -> None:
    """A report settles its days for the whole state, so an entity may not ask for many, or for days to come."""
    if period.last - period.first >= _MOST_DAYS * DAY or period.first > site.today():
        raise Refusal("give a day, a week or a month that has begun")


def explain_for(site: Site, user: User, entity: str, day: date, block: int, version: Version) -> Sequence[Table]:
    """Explain a block. An entity is not shown the other parties' meters that its formulae use."""
    require_own(user, entity)
    if user.entity is None:
        return explain(site, entity, day, block, version)
    _require_past(site, Period.of("day", day))
    with discreetly(user):
        tables = explain(site, entity, day, block, version)
    with site.database.snapshot() as connection:
        points = own_points(connection, entity, [day]).filter(block=block).select("point")
        meters = own_blocks(connection, entity, [day]).filter(block=block).select("meter")
    own, shown = {"points": points, "readings": meters}, []
    for table in tables:
        rows = table.rows.drop("source", strict=False)  # The file may be another entity's.
        if table.name in own:
            kept = rows.join(own[table.name], on=own[table.name].columns, how="semi")
            notes = ["A formula also uses meters of other parties, which are not shown."] * (kept.height < rows.height)
            shown.append(replace(table, rows=kept, notes=notes, footer=()))
        elif table.name in _OWN_EXPLANATION:
            shown.append(replace(table, rows=rows))
    return shown
