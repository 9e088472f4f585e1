"""Every report that `santulan report` knows, by name."""

from dataclasses import replace

from santulan.accounts.deviation.daily import SettledDay
from santulan.accounts.deviation.reports import daily
from santulan.accounts.engine.documents import Document, Version
from santulan.accounts.engine.settle import ASSUMED
from santulan.accounts.engine.statement_report import titled_tables
from santulan.blocks import Period
from santulan.errors import Refusal
from santulan.site import Site
from santulan.tables import Table
from santulan.workflows.bill_report import BILL
from santulan.workflows.subjects import SUBJECTS

_DECLARED = (*(each for subject in SUBJECTS for each in subject.reports), BILL)
# The parts of statements are listed first, and the reports that need no period last.
REPORTS = {each.name: each for each in sorted(_DECLARED, key=lambda each: (not each.versioned, not each.dated))}
NAMES = tuple(REPORTS)
UNDATED = {name: each.latest for name, each in REPORTS.items() if not each.dated}


def report(
    site: Site, name: str, period: Period | None, entity: str | None = None, version: Version = None
) -> list[Table]:
    """Make a report. Accounts are brought up to date first, unless `version` asks for an issued statement."""
    if name not in REPORTS:
        raise Refusal(f"there is no report {name}: the reports are {', '.join(NAMES)}")
    if version is not None and not REPORTS[name].versioned:
        raise Refusal(f"the {name} report is not part of a statement: drop --issued and --revision")
    return REPORTS[name].make(site, period, entity, version)


def summary(site: Site, document: Document) -> list[Table]:
    """What `settle` shows: the account's main table, and what a revision would change."""
    if not document.account.issued:
        return daily([SettledDay.stored(site, document.run)])
    first, *rest = titled_tables(site, document)
    assumed = sum(table.rows.height for table in rest if table.name == ASSUMED)
    uses = f"Uses {assumed} assumed value{'s' * (assumed > 1)}, which the report lists."
    notes = [*first.notes, *([uses] if assumed else [])]
    changed = [table for table in rest if table.name == "differences" and not document.statement]
    return [replace(first, name=document.account.name, notes=notes), *changed]
