"""Dues and letters of credit, receipts and payouts."""

from flask import Blueprint, render_template
from flask.typing import ResponseReturnValue

from santulan.kinds.fund import BOOKS
from santulan.site import Site
from santulan.tables import Table
from santulan.web.context import CELL, WRITERS, allow, given, period_of, propose, required, site, slowly
from santulan.workflows.desk import actions, imports
from santulan.workflows.reports import report

pages = Blueprint("fund", __name__, url_prefix="/fund")


def _books(site: Site) -> list[Table]:
    return [table for name in ("ageing", "payouts", "lc") for table in report(site, name, None)]


@pages.get("")
@allow(*CELL)
def dues() -> ResponseReturnValue:
    tables = slowly(_books)
    return render_template("fund.html", tables=tables, parties=sorted(set(tables[0].rows["entity"])), books=BOOKS)


@pages.post("/receipts")
@allow(*WRITERS)
def receipt() -> ResponseReturnValue:
    row = {name: required(name) for name in ("reference", "entity", "amount_rs", "book")}
    row |= {"date": period_of("day").label, "statement": given("statement") or ""}
    return propose(imports.typed("receipts", f"Receipt of Rs {row['amount_rs']} from {row['entity']}", row))


@pages.post("/payouts")
@allow(*WRITERS)
def payout() -> ResponseReturnValue:
    on = period_of("day", site().today()).first
    party, reference, book = (required(name) for name in ("entity", "reference", "book"))
    return propose(actions.payout(party, given("amount_rs"), reference, book, on, given("reason")))
