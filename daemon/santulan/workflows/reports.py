"""Every report that `santulan report` knows, by name."""

from collections.abc import Callable
from dataclasses import replace

from santulan.accounts.availability import reports as availability_reports
from santulan.accounts.deviation import reports as day_reports
from santulan.accounts.deviation.daily import SettledDay
from santulan.accounts.deviation.reports import day_runs
from santulan.accounts.engine.documents import Document, Version, document_tables, open_document
from santulan.accounts.engine.settle import ASSUMED
from santulan.accounts.fund import reports as fund_reports
from santulan.accounts.metering import checks_run as validation
from santulan.accounts.transmission import reports as transmission_reports
from santulan.blocks import Period
from santulan.errors import Refusal
from santulan.kinds.master import ENTITIES
from santulan.site import Site
from santulan.store import inputs
from santulan.tables import Table, only
from santulan.workflows import listings as registers
from santulan.workflows.accounts import ACCOUNTS

# The weekly account is `deviation` in a statement's number, but the report of that name lists its blocks.
_STATEMENTS = {
    "weekly" if name == "deviation" else name: account for name, account in ACCOUNTS.items() if account.issued
}
_OF_PERIODS: dict[str, Callable[[Site, Period, str | None], list[Table]]] = {
    "readings": day_reports.readings_report,
    "table-a": availability_reports.table_a,
    "findings": validation.findings,
}
UNDATED = fund_reports.REPORTS | registers.REPORTS
NAMES = (*day_reports.REPORTS, *_STATEMENTS, *_OF_PERIODS, *UNDATED)


def report(
    site: Site, name: str, period: Period | None, entity: str | None = None, version: Version = None
) -> list[Table]:
    """Accounts are brought up to date first, unless `version` asks for a statement as it was issued."""
    if name not in NAMES:
        raise Refusal(f"there is no report {name}: the reports are {', '.join(NAMES)}")
    if version is not None and name not in (*day_reports.REPORTS, *_STATEMENTS):
        raise Refusal(f"the {name} report is not part of a statement: drop --issued and --revision")
    if name in UNDATED:
        return UNDATED[name](site, period, entity)
    if period is None:
        raise Refusal(f"the {name} report needs a period: give --day, --week or --month")
    if name in _STATEMENTS:
        return _statement(site, name, period, entity, version)
    if entity is not None:
        require_entity(site, entity)
    if name in _OF_PERIODS:
        return _OF_PERIODS[name](site, period, entity)
    days = [SettledDay.stored(site, run) for run in day_runs(site, period, version)]
    return day_reports.REPORTS[name](days if entity is None else [day.of(entity) for day in days])


def require_entity(site: Site, entity: str) -> None:
    with site.database.connection() as connection:
        if entity not in inputs.names(connection, ENTITIES):
            raise Refusal(f"there is no entity {entity}: `santulan report entities` lists them")


def _add_heading(document: Document, tables: list[Table]) -> list[Table]:
    first, *rest = tables
    return [replace(first, title=f"{document.account.title}, {document.dates}. {document.status_line}"), *rest]


def summary(site: Site, document: Document) -> list[Table]:
    """What `settle` shows: the account's main table, and what a revision would change."""
    if not document.account.issued:
        return day_reports.daily([SettledDay.stored(site, document.run)])
    first, *rest = _add_heading(document, document_tables(site, document))
    assumed = sum(table.rows.height for table in rest if table.name == ASSUMED)
    uses = f"Uses {assumed} assumed value{'s' * (assumed > 1)}, which the report lists."
    notes = [*first.notes, *([uses] if assumed else [])]
    changed = [table for table in rest if table.name == "differences" and not document.statement]
    return [replace(first, name=document.account.name, notes=notes), *changed]


def _statement(site: Site, name: str, period: Period, entity: str | None, version: Version) -> list[Table]:
    account = _STATEMENTS[name]
    if name == "loss" and period.span == "year" and version is None:
        return transmission_reports.loss_year(site, period)
    if period.span != account.span:
        raise Refusal(f"the {name} report is of a {account.span}: give --{account.span}")
    document = open_document(site, account, period, version)
    tables = _add_heading(document, document_tables(site, document))
    if entity is None:
        return tables
    narrowed = [replace(table, rows=only(table.rows, entity)) for table in tables]
    if narrowed[0].rows.is_empty():
        require_entity(site, entity)
    return narrowed
