"""Proposals: what each would do, and the steps that people take on it."""

import tempfile

from flask import Blueprint, abort, redirect, render_template, send_file, url_for
from flask.typing import ResponseReturnValue

from santulan.store import desk_log, proposals
from santulan.web.context import CELL, EVERYONE, WRITERS, allow, desk, given, me, site
from santulan.workflows.desk import proposals as steps
from santulan.workflows.desk.users import ENTITY

pages = Blueprint("proposals", __name__, url_prefix="/proposals")
_CLOSED_SHOWN = 50


@pages.get("")
@allow(*CELL)
def listing() -> ResponseReturnValue:
    ended = steps.DONE, steps.REFUSED, steps.DECLINED, steps.WITHDRAWN
    with site().database.connection() as connection:
        waiting = proposals.latest(connection, steps.OPEN)
        closed = proposals.latest(connection, ended, most=_CLOSED_SHOWN)
    return render_template("proposals.html", waiting=waiting[::-1], closed=closed)


@pages.get("/<int:proposal_id>")
@allow(*EVERYONE)
def one(proposal_id: int) -> ResponseReturnValue:
    with site().database.connection() as connection:
        proposal = steps.find(connection, me(), proposal_id)
        # A preview may speak of stored values and of other parties, so it is for the cell alone.
        preview = proposals.preview(connection, proposal.digest) if proposal.digest and not me().entity else None
        page = render_template(
            "proposal.html",
            proposal=proposal,
            preview=preview,
            files=proposals.files(connection, proposal_id),
            history=[] if me().entity else desk_log.of_proposal(connection, proposal_id),
            steps=steps.steps_open_to(me(), proposal),
            seconds=max(0, int((site().now() - proposal.changed_at).total_seconds())),
        )
    return page, {"Refresh": "1"} if proposal.state in (steps.CHECKING, steps.ACCEPTED) else {}


@pages.post(f"/<int:proposal_id>/<any{steps.STEPS}:step>")
@allow(*WRITERS, ENTITY)
def take_step(proposal_id: int, step: str) -> ResponseReturnValue:
    steps.take_step(site(), me(), proposal_id, step, given("digest") or "", given("reason") or "")
    desk().background.wake()
    return redirect(url_for(".one", proposal_id=proposal_id), 303)


@pages.get("/<int:proposal_id>/files/<int:position>")
@allow(*EVERYONE)
def file(proposal_id: int, position: int) -> ResponseReturnValue:
    with site().database.connection() as connection:
        steps.find(connection, me(), proposal_id)
        names = {each.position: each.name for each in proposals.files(connection, proposal_id)}
        if position not in names:
            abort(404)
        copy = tempfile.TemporaryFile()  # noqa: SIM115  The response closes it.
        copy.writelines(proposals.file_parts(connection, proposal_id, position))
    copy.seek(0)
    return send_file(copy, "application/octet-stream", as_attachment=True, download_name=names[position])
