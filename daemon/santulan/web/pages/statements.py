"""A period's draft with its checks, the proposal to issue it, and the statements that were issued."""

from flask import Blueprint, abort, redirect, render_template, url_for
from flask.typing import ResponseReturnValue

from santulan.accounts.engine.account import Account
from santulan.accounts.engine.documents import open_document
from santulan.accounts.engine.statement_report import titled_tables
from santulan.blocks import DAY, Period
from santulan.site import Site
from santulan.store import runs
from santulan.web.context import (
    CELL,
    WRITERS,
    allow,
    given,
    number,
    period_of,
    propose,
    required,
    revision,
    site,
    slowly,
    statement_of,
    waiting_for,
)
from santulan.web.display import ROWS_A_PAGE
from santulan.web.downloads import download, table_bytes
from santulan.workflows.accounts import ACCOUNTS
from santulan.workflows.desk import actions
from santulan.workflows.desk.drafts import review

pages = Blueprint("statements", __name__, url_prefix="/statements")


@pages.get("")
@allow(*CELL)
def listing() -> ResponseReturnValue:
    if given("account"):
        account = ACCOUNTS.get(required("account")) or abort(404)
        period = Period.of(account.span, period_of("day").first)
        return redirect(url_for(".one", account=account.name, period=period.label))
    with site().database.connection() as connection:
        issued, ready = runs.statements(connection), runs.awaiting_issue(connection)
    latest, start = {(s.account, s.period): s.revision for s in issued}, number("from", 0, 10**9) or 0
    drafts = [(ACCOUNTS[name], Period.of(ACCOUNTS[name].span, first)) for name, first in ready if name in ACCOUNTS]
    return render_template(
        "statements.html",
        drafts=[(a, period) for a, period in drafts[::-1] if a.issued and period.last < site().today()],
        issued=issued[::-1][start : start + ROWS_A_PAGE],
        older=start + ROWS_A_PAGE if len(issued) > start + ROWS_A_PAGE else None,
        latest=latest,
        week=Period.of("week", site().today() - 7 * DAY),
    )


@pages.get("/<account>/<period>")
@allow(*CELL)
def one(account: str, period: str) -> ResponseReturnValue:
    kept, dates = statement_of(account, period)
    return render_template("statement.html", account=kept, period=dates, view=slowly(review, kept, dates, revision()))


def _workbook(site: Site, account: Account, period: Period, revision: int | None) -> bytes:
    tables = titled_tables(site, open_document(site, account, period, revision))
    return table_bytes(tables, "xlsx", site.settings.site.name)


@pages.get("/<account>/<period>/workbook")
@allow(*CELL)
def workbook(account: str, period: str) -> ResponseReturnValue:
    content = waiting_for(_workbook, *statement_of(account, period), revision())
    return download(content, "xlsx", account, period, "draft" if revision() is None else f"R{revision()}")


@pages.post("/<account>/<period>")
@allow(*WRITERS)
def propose_issue(account: str, period: str) -> ResponseReturnValue:
    return propose(actions.issuing(*statement_of(account, period), given("reason")))
