"""Raising an objection, and following it to an answer."""

from flask import Blueprint, redirect, render_template, url_for
from flask.typing import ResponseReturnValue

from santulan.blocks import BLOCKS_PER_DAY
from santulan.errors import Refusal
from santulan.store import objections as stored
from santulan.web.context import (
    EVERYONE,
    WRITERS,
    allow,
    given,
    me,
    number,
    period_of,
    required,
    revision,
    site,
    statement_of,
    whose,
)
from santulan.workflows.desk import objections
from santulan.workflows.desk.users import ENTITY

pages = Blueprint("objections", __name__, url_prefix="/objections")


@pages.get("")
@allow(*EVERYONE)
def listing() -> ResponseReturnValue:
    with site().database.connection() as connection:
        found = stored.latest(connection, whose() if me().entity else given("entity"))
    return render_template("objections.html", objections=sorted(found, key=lambda each: each.closed))


@pages.post("")
@allow(ENTITY)
def raise_one() -> ResponseReturnValue:
    whose()
    block, version, grounds = number("block", 1, BLOCKS_PER_DAY), revision(), given("grounds") or ""
    if block is not None:
        raised = objections.object_to_block(site(), me(), period_of("day").first, block, grounds)
    elif version is not None:
        account, period = statement_of(required("account"), required("period"))
        raised = objections.object_to_bill(site(), me(), account, period, version, grounds)
    else:
        raise Refusal("open the bill or the block to which you object, and use the form there")
    return redirect(url_for(".one", objection_id=raised), 303)


@pages.get("/<int:objection_id>")
@allow(*EVERYONE)
def one(objection_id: int) -> ResponseReturnValue:
    with site().database.connection() as connection:
        objection = objections.find(connection, me(), objection_id)
        replies = stored.replies(connection, objection_id)
        revised = objections.answering_revision(connection, objection)
    return render_template("objection.html", objection=objection, replies=replies, revised=revised)


@pages.post("/<int:objection_id>")
@allow(*WRITERS, ENTITY)
def reply(objection_id: int) -> ResponseReturnValue:
    objections.reply(site(), me(), objection_id, given("outcome") or objections.NOTE, given("text") or "")
    return redirect(url_for(".one", objection_id=objection_id), 303)
