"""The cell's first page, the log, and the mail that was sent."""

from collections import Counter

from flask import Blueprint, abort, render_template
from flask.typing import ResponseReturnValue

from santulan.blocks import DAY, Period
from santulan.store import desk_log, objections, outbox, proposals
from santulan.web.context import CELL, EVERYONE, allow, given, me, number, site, slowly
from santulan.web.display import ROWS_A_PAGE
from santulan.web.pages import entity
from santulan.workflows.desk.proposals import PROPOSED
from santulan.workflows.status import status

pages = Blueprint("home", __name__)


@pages.get("/")
@allow(*EVERYONE)
def start() -> ResponseReturnValue:
    if me().entity:
        return entity.today()
    table = slowly(status)
    with site().database.connection() as connection:
        waiting = Counter(bool(each.entity) for each in proposals.latest(connection, [PROPOSED]))
        objected = sum(not each.closed for each in objections.latest(connection))
        failing = outbox.count_failing(connection)
    return render_template(
        "home.html",
        status=table,
        late=table.rows.filter(state="late").height,
        to_approve=waiting[False],
        to_accept=waiting[True],
        objected=objected,
        failing=failing,
        week=Period.of("week", site().today() - 7 * DAY),
    )


@pages.get("/log")
@allow(*CELL)
def log() -> ResponseReturnValue:
    skip = number("from", 0, 10**9) or 0
    with site().database.connection() as connection:
        lines = desk_log.latest(connection, skip, ROWS_A_PAGE + 1, given("event"))
    older = skip + ROWS_A_PAGE if len(lines) > ROWS_A_PAGE else None
    return render_template("log.html", lines=lines[:ROWS_A_PAGE], older=older)


@pages.get("/log/<digest>")
@allow(*CELL)
def shown(digest: str) -> ResponseReturnValue:
    with site().database.connection() as connection:
        preview = proposals.preview(connection, digest) or abort(404)
        steps = desk_log.of_preview(connection, digest)
    return render_template("shown.html", preview=preview, digest=digest, steps=steps)


@pages.get("/mail")
@allow(*CELL)
def mail() -> ResponseReturnValue:
    with site().database.connection() as connection:
        messages = outbox.latest(connection, ROWS_A_PAGE)
    return render_template("mail.html", messages=messages, host=site().settings.mail.host)
