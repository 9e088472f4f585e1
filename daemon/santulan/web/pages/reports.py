"""Every report, as a page and through the read API."""

from typing import get_args

from flask import Blueprint, abort, jsonify, render_template, request
from flask.typing import ResponseReturnValue

from santulan.accounts.engine.documents import Version
from santulan.blocks import DAY, Period, Span
from santulan.errors import Refusal
from santulan.site import Site
from santulan.store.users import User
from santulan.web.context import EVERYONE, allow, given, me, period_of, revision, site, slowly, waiting_for, whose
from santulan.web.downloads import FORMATS, download, table_bytes
from santulan.workflows.desk.own_reports import report_for, reports_open_to
from santulan.workflows.reports import REPORTS

pages = Blueprint("reports", __name__)
_SPANS: tuple[Span, ...] = get_args(Span)
_ARGUMENTS = (*_SPANS, "entity", "issued", "revision", "table", "format")
Query = tuple[User, str, Period | None, str | None, Version]


def _query(name: str) -> Query:
    if name not in reports_open_to(me()):
        abort(403 if name in REPORTS else 404)
    periods = [period_of(span) for span in _SPANS if given(span)]
    if given("span") in _SPANS and given("on"):  # The page's form gives a span and any day in it.
        periods.append(Period.of(_SPANS[_SPANS.index(given("span"))], period_of("day", field="on").first))
    if len(periods) > 1 or (REPORTS[name].dated and not periods):
        raise Refusal(f"give one period: {', '.join(_SPANS)}")
    if given("issued") not in (None, "true", "1", "false", "0"):
        raise Refusal("issued is true or false")
    version: Version = "issued" if revision() is None and given("issued") in ("true", "1") else revision()
    return me(), name, next(iter(periods), None), whose() if me().entity else given("entity"), version


@pages.get("/reports")
@allow(*EVERYONE)
def listing() -> ResponseReturnValue:
    return render_template("reports.html", reports=reports_open_to(me()).values(), day=site().today() - 7 * DAY)


@pages.get("/reports/view")
@allow(*EVERYONE)
def one() -> ResponseReturnValue:
    query = _query(given("report") or "")
    _, name, period, entity, _ = query
    same = {"entity": entity, "issued": given("issued"), "revision": revision()}
    same |= {period.span: period.label} if period else {}
    return render_template("report.html", report=REPORTS[name], tables=slowly(report_for, *query), same=same)


@pages.get("/api/v1/reports")
@allow(*EVERYONE)
def api_listing() -> ResponseReturnValue:
    listed = reports_open_to(me()).values()
    return jsonify([{"report": each.name, "about": each.about, "needs_period": each.dated} for each in listed])


def _file(site: Site, query: Query, table: str | None, form: str) -> bytes:
    tables = report_for(site, *query)
    if table is not None and table not in (names := [each.name for each in tables]):
        raise Refusal(f"this report has no table {table}: its tables are {', '.join(dict.fromkeys(names))}")
    return table_bytes([each for each in tables if table in (None, each.name)], form, site.settings.site.name)


@pages.get("/api/v1/reports/<name>")
@allow(*EVERYONE)
def api(name: str) -> ResponseReturnValue:
    query, form = _query(name), given("format") or "json"
    # A mistyped argument would otherwise give other figures in silence.
    for argument, values in request.args.lists():
        if argument not in _ARGUMENTS or len(values) > 1:
            raise Refusal(f"{argument} is unknown or is given twice: the arguments are {', '.join(_ARGUMENTS)}")
    if form not in FORMATS:
        raise Refusal(f"the format is one of {', '.join(FORMATS)}")
    _, _, period, entity, _ = query
    return download(waiting_for(_file, query, given("table"), form), form, name, period and period.label, entity)
