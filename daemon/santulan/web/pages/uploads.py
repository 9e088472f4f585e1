"""Uploading files: any kind for the cell, and its meters' downloads for an entity."""

from flask import Blueprint, abort, render_template, request
from flask.typing import ResponseReturnValue

from santulan.errors import Refusal
from santulan.files.parsed import UNIT_OPTIONS
from santulan.kinds import KINDS
from santulan.output.input_sheets import write_template
from santulan.store import proposals
from santulan.web.context import WRITERS, allow, given, me, number, period_of, propose, required, site
from santulan.web.downloads import download, written
from santulan.web.guards import MOST_FILES
from santulan.workflows.desk import imports
from santulan.workflows.desk.users import ENTITY
from santulan.workflows.templates import DOCUMENT_TEMPLATES, column_guide

pages = Blueprint("uploads", __name__)
_SHOWN = 20
# The reader's options: each field's label, and its choices if it has any. Messages name a field by its flag.
_OPTIONS = {
    "meter": ("Meter", ()),
    "forward": ("Which energy is forward", ("import", "export")),
    "entity": ("Entity", ()),
    "party": ("Its name in the file", ()),
    "date": ("Day", ()),
    "unit": ("Unit", UNIT_OPTIONS),
    "revision": ("Revision of the schedule", ()),
    "area": ("Price area", ()),
    "market": ("Market", ("day-ahead", "real-time")),
    "sheet": ("Sheet", ()),
    "times": ("A time is its block's", ("start", "end")),
    "decimal": ("Decimal mark", ("point", "comma")),
    "encoding": ("Code page", ()),
}
_NOT_FOR_ENTITIES = ("entity", "party", "revision", "area", "market")


def _options() -> dict[str, tuple[str, tuple[str, ...]]]:
    return {name: option for name, option in _OPTIONS.items() if not (me().entity and name in _NOT_FOR_ENTITIES)}


def _blanks() -> list[str]:
    return [name for name in imports.kinds_open_to(me()) if name in KINDS and name not in DOCUMENT_TEMPLATES]


@pages.get("/uploads")
@allow(*WRITERS, ENTITY)
def form() -> ResponseReturnValue:
    with site().database.connection() as connection:
        recent = [each for each in proposals.latest(connection, None, me().entity, _SHOWN) if each.action == "import"]
    kinds, blanks = imports.kinds_open_to(me()), _blanks()
    return render_template("uploads.html", kinds=kinds, blanks=blanks, options=_options(), recent=recent)


@pages.post("/uploads")
@allow(*WRITERS, ENTITY)
def send() -> ResponseReturnValue:
    files = [(each.filename, each.stream) for each in request.files.getlist("files") if each.filename]
    if not 1 <= len(files) <= MOST_FILES:
        raise Refusal(f"choose from 1 to {MOST_FILES} files")
    options: dict[str, str | int | None] = {name: given(name) for name in _options() if given(name)}
    for name, (label, choices) in _options().items():
        if choices and options.get(name, choices[0]) not in choices:
            raise Refusal(f"{label}: choose one of {', '.join(choices)}")
    if "date" in options:
        options["date"] = period_of("day", field="date").label
    if "revision" in options:
        options["revision"] = number("revision", 0, 9999)
    skip_invalid = given("skip_invalid") is not None
    return propose(imports.upload(me(), required("kind"), files, given("reason"), options, skip_invalid))


@pages.get("/uploads/blank/<kind>")
@allow(*WRITERS, ENTITY)
def blank(kind: str) -> ResponseReturnValue:
    if kind not in _blanks():
        abort(404)
    return download(written(lambda path: write_template(KINDS[kind], column_guide(KINDS[kind]), path)), "xlsx", kind)


@pages.get("/api/v1/may-upload")
@allow(*WRITERS, ENTITY)
def allowed() -> ResponseReturnValue:
    """A proxy asks this before it lets a large body through."""
    return "", 204
