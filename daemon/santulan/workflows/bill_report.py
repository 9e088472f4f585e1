"""`report bill`: one party's bills of a period, from every account that bills it."""

import polars as pl

from santulan.accounts.engine.account import NotApplicable
from santulan.accounts.engine.documents import Version, open_document
from santulan.accounts.engine.subject import Report, require_period
from santulan.blocks import Period
from santulan.errors import Refusal
from santulan.output.bill import Bill
from santulan.output.plain import for_people
from santulan.site import Site
from santulan.store import runs
from santulan.tables import Table
from santulan.workflows.accounts import accounts_of
from santulan.workflows.bills import Bills
from santulan.workflows.parties import Parties


def bills_for(
    site: Site, period: Period | None, party: str | None, version: Version = None, account: str | None = None
) -> list[Bill]:
    """Make the party's bill in each account of the period that names it, or in the one account that is asked for."""
    period = require_period("bill", period)
    if party is None or period.span not in ("week", "month"):
        raise Refusal("a bill is for one party and one week or month: give --entity, and --week or --month")
    found = []
    for each in accounts_of(period.span, account):
        with site.database.connection() as connection:
            revisions = len(runs.statements(connection, each.name, period))
        if account or (each.ledger and (version is None or revisions > (0 if version == "issued" else version))):
            try:
                parties = Parties(site, open_document(site, each, period, version))
            except NotApplicable:
                continue
            if account or party in parties.billed:
                found.append(Bills(parties, only=party).of(party))
    if not found:
        which = "" if version is None else " as issued" if version == "issued" else f" in revision {version}"
        raise Refusal(f"{party} has no bill for {period}{which}: `santulan report statements` lists what was issued")
    return found


def _tables(site: Site, period: Period | None, party: str | None, version: Version) -> list[Table]:
    """Each bill as one table of charges. Its terms stand in the footer."""
    tables = []
    for bill in bills_for(site, period, party, version):
        charges = [(row.label, *row.figures) for section in bill.sections[:1] for row in section.rows]
        schema = {"item": pl.String(), "payable_rs": pl.Decimal(38, 2), "receivable_rs": pl.Decimal(38, 2)}
        demand = f"{bill.headline}: Rs {for_people(bill.amount_rs)}" if bill.amount_rs else bill.headline
        rows, notes = pl.DataFrame(charges, schema, orient="row"), [*filter(None, [bill.notice]), demand]
        tables.append(
            Table("bill", f"{bill.party}: {bill.title}", rows, footer=[*bill.terms, *bill.closing], notes=notes)
        )
    return tables


BILL = Report("bill", "One party's bill, as a PDF with --out FILE.pdf", _tables, dated=True, versioned=True)
