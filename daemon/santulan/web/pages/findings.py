"""The findings of a week, one point's day on a chart, and what a clerk does about them."""

from flask import Blueprint, render_template
from flask.typing import ResponseReturnValue

from santulan.blocks import BLOCKS_PER_DAY, DAY
from santulan.errors import Refusal
from santulan.web.chart import power_chart
from santulan.web.context import CELL, WRITERS, allow, given, number, period_of, propose, required, site, slowly
from santulan.web.display import ROWS_A_PAGE
from santulan.workflows.desk import actions, imports
from santulan.workflows.desk.point_day import point_day
from santulan.workflows.reports import report

pages = Blueprint("findings", __name__, url_prefix="/findings")


@pages.get("")
@allow(*CELL)
def week() -> ResponseReturnValue:
    period, start = period_of("week", site().today() - 7 * DAY), number("from", 0, 10**9) or 0
    found, *dismissed = slowly(report, "findings", period, given("entity"))
    rows = found.rows.slice(start, ROWS_A_PAGE).to_dicts()
    more = start + ROWS_A_PAGE if found.rows.height > start + ROWS_A_PAGE else None
    return render_template(
        "findings.html", week=period, findings=rows, count=found.rows.height, more=more, dismissed=dismissed
    )


@pages.get("/point")
@allow(*CELL)
def point() -> ResponseReturnValue:
    day = period_of("day")
    found = slowly(point_day, required("point"), day.first)
    return render_template("point.html", day=day, found=found, chart=power_chart(found.lines_wh))


def _blocks() -> list[int] | None:
    first, last = (number(name, 1, BLOCKS_PER_DAY) for name in ("first", "last"))
    if first is None and last is None:
        return None
    if first is None or (last or first) < first:
        raise Refusal("give the first block, and a last block that is not before it")
    return list(range(first, (last or first) + 1))


@pages.post("/decide")
@allow(*WRITERS)
def decide() -> ResponseReturnValue:
    meter, day = required("meter"), period_of("day").first
    return propose(actions.decision(meter, day, _blocks(), required("decision"), required("reason")))


@pages.post("/estimate")
@allow(*WRITERS)
def estimate() -> ResponseReturnValue:
    return propose(actions.estimation(required("meter"), period_of("day").first, _blocks(), required("source")))


@pages.post("/correct")
@allow(*WRITERS)
def correct() -> ResponseReturnValue:
    row = {"meter": required("meter"), "date": period_of("day").label}
    row |= {name: required(name) for name in ("block", "forward_wh", "reverse_wh")}
    title = f"Correct block {row['block']} of {row['meter']} on {row['date']}"
    return propose(imports.typed("readings", title, row, required("reason")))


@pages.post("/dismiss")
@allow(*WRITERS)
def dismiss() -> ResponseReturnValue:
    return propose(actions.dismissal(period_of("week"), given("subject"), required("check"), required("reason")))
