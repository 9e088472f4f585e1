"""One entity's pages. Its own users see only these, and the cell opens them for any entity."""

from flask import Blueprint, abort, render_template
from flask.typing import ResponseReturnValue

from santulan.accounts.deviation.weekly import DEVIATION
from santulan.accounts.engine.account import Account
from santulan.blocks import BLOCKS_PER_DAY, DAY, Period
from santulan.kinds.classes import POOLED_GENERATOR
from santulan.output.pdf import bill_pdf
from santulan.output.workbook import write_workbook
from santulan.site import Site
from santulan.store import entity_rows, objections, runs
from santulan.store.entity_rows import EntityDay
from santulan.store.users import User
from santulan.web.chart import Chart, power_chart
from santulan.web.context import (
    CELL,
    EVERYONE,
    allow,
    me,
    period_of,
    revision,
    site,
    slowly,
    statement_of,
    waiting_for,
    whose,
)
from santulan.web.downloads import download, written
from santulan.workflows.desk import entity_view, own_meters, own_reports
from santulan.workflows.reports import report

pages = Blueprint("entity", __name__)
_RECENT_BILLS, _RECENT_DAYS = 5, 7


def _page(template: str, **values: object) -> str:
    entity = whose()
    return render_template(template, entity=entity, full_name=entity_view.full_name(site(), entity), **values)


def _chart(day: EntityDay | None) -> Chart | None:
    return power_chart({"Actual": day.actual_wh, "Schedule": day.schedule_wh}) if day else None


@pages.get("/entities")
@allow(*CELL)
def listing() -> ResponseReturnValue:
    return render_template("entities.html", entities=report(site(), "entities", None)[0])


@pages.get("/entity")
@allow(*EVERYONE)
def today() -> ResponseReturnValue:
    entity, day = whose(), site().today()
    with site().database.connection() as connection:
        days = entity_rows.days(connection, entity, [day - back * DAY for back in range(_RECENT_DAYS + 1)])
        bills = entity_rows.bills(connection, entity, _RECENT_BILLS)
        objected = [each for each in objections.latest(connection, entity) if not each.closed]
    now = days.pop() if days and days[-1].date == day else None
    balances = entity_view.balances(site(), entity)
    return _page(
        "entity.html", now=now, chart=_chart(now), days=days[::-1], bills=bills, balances=balances, objected=objected
    )


@pages.get("/entity/bills")
@allow(*EVERYONE)
def bills() -> ResponseReturnValue:
    with site().database.connection() as connection:
        issued = entity_rows.bills(connection, whose())
        shares = entity_rows.has_class(connection, whose(), POOLED_GENERATOR)
        weeks = {each.period for each in runs.statements(connection, DEVIATION.name)} if shares else set()
    return _page("bills.html", bills=issued, shared_weeks=sorted(weeks, reverse=True))


@pages.get("/entity/bills/<account>/<period>")
@allow(*EVERYONE)
def bill(account: str, period: str) -> ResponseReturnValue:
    kept, dates = statement_of(account, period)
    view = slowly(entity_view.bill, me(), whose(), kept, dates, revision())
    return _page("bill.html", account=kept, period=dates, view=view)


def _file(
    site: Site, form: str, user: User, entity: str, account: Account, period: Period, revision: int | None
) -> tuple[bytes, str]:
    view = entity_view.bill(site, user, entity, account, period, revision, annexures=form == "xlsx")
    version = "draft" if view.revision is None else f"R{view.revision}"
    if form == "pdf":
        return bill_pdf(view.bill), version
    heading = [view.bill.site, view.bill.title]
    return written(lambda path: write_workbook(view.tables, path, heading, view.bill)), version


@pages.get("/entity/bills/<account>/<period>/<any(pdf, xlsx):form>")
@allow(*EVERYONE)
def bill_file(account: str, period: str, form: str) -> ResponseReturnValue:
    content, version = waiting_for(_file, form, me(), whose(), *statement_of(account, period), revision())
    return download(content, form, whose(), account, period, version)


@pages.get("/entity/blocks")
@allow(*EVERYONE)
def blocks() -> ResponseReturnValue:
    day = period_of("day", site().today())
    if revision() is None:
        with site().database.connection() as connection:
            found = next(iter(entity_rows.days(connection, whose(), [day.first])), None)
    else:
        found = slowly(entity_view.issued_day, me(), whose(), day.first, revision())
    return _page("blocks.html", day=day, found=found, chart=_chart(found), revision=revision())


@pages.get("/entity/blocks/<int:number>")
@allow(*EVERYONE)
def block(number: int) -> ResponseReturnValue:
    if not 1 <= number <= BLOCKS_PER_DAY:
        abort(404)
    day = period_of("day")
    tables = slowly(own_reports.explain_for, me(), whose(), day.first, number, revision())
    return _page("block.html", day=day, block=number, tables=tables, revision=revision())


@pages.get("/entity/readings")
@allow(*EVERYONE)
def readings() -> ResponseReturnValue:
    day = period_of("day", site().today() - DAY)
    return _page("readings.html", day=day, table=own_meters.own_readings(site(), whose(), day))


@pages.get("/entity/ledger")
@allow(*EVERYONE)
def ledger() -> ResponseReturnValue:
    entity = whose()
    tables = entity_view.ledger_tables(site(), me(), entity)
    return _page("ledger.html", tables=tables, balances=entity_view.balances(site(), entity))
