"""The filters and values that the templates use."""

import re
from datetime import date, datetime
from typing import Any

from flask import Flask, current_app, g, request, url_for

from santulan.blocks import IST, Period, block_start
from santulan.output.grids import Grid, grid
from santulan.output.plain import for_people
from santulan.site import Site
from santulan.store.users import User
from santulan.tables import Table
from santulan.units import indian, rupees, unscaled
from santulan.web.context import WRITERS, number
from santulan.workflows.accounts import ACCOUNTS

ROWS_A_PAGE = 200
# The workflows word their advice for the command line.
_FOR_THE_DESK = {
    r"Run `settle` for each period .*": "Open each period's draft to see the difference, and propose its revision.",
    r"Import again with --reason": "Upload the file again with a reason",
    r"import it again with --unit (\S+) and --reason": r"upload it with the unit \1, and with a reason if it is stored",
    r"^warning: ": "",
    r"^--reason corrected": "The reason corrects",
    r"`santulan report ([\w-]+)`": r"the \1 report",
    r"[Rr]un `santulan import ([\w-]+)[^`]*`": r"upload \1",
    r"`(?:santulan )?import ([\w-]+)[^`]*`": r"upload \1",
    r"[Rr]un `santulan (approve|reject|estimate)[^`]*`": r"\1 the blocks from the point's chart",
    r"`santulan (approve|reject|estimate|dismiss)[^`]*`": r"\1",
    r"`santulan settle`": "the Statements page",
}


def register(app: Flask, site: Site) -> None:
    app.jinja_env.filters.update(
        people=for_people, rs=_rs, mwh=_mwh, hz=_hz, day=_day, moment=_moment, dates=_dates, said=_said, clock=_clock
    )
    app.jinja_env.globals.update(
        site_name=site.settings.site.name,
        today=site.today,
        accounts=ACCOUNTS,
        user=_user,
        may_write=lambda: (user := _user()) is not None and user.role in WRITERS,
        paged=_paged,
        here=_here,
    )


def render_plainly(template: str, **values: Any) -> str:
    return current_app.jinja_env.get_template(template).render(request=request, **values)


def _user() -> User | None:
    """The user, if the request got as far as finding one."""
    return getattr(g.get("_login_user"), "user", None)


def _rs(paise: int | None) -> str:
    return "" if paise is None else indian(rupees(paise))


def _mwh(wh: int | None) -> str:
    return "" if wh is None else indian(unscaled(wh, 6))


def _hz(millihz: int | None) -> str:
    return "" if millihz is None else indian(unscaled(millihz, 3))


def _day(day: date | None) -> str:
    return "" if day is None else f"{day.day} {day:%b %Y}"


def _moment(moment: datetime) -> str:
    return f"{_day(moment.astimezone(IST))}, {moment.astimezone(IST):%H:%M}"


def _clock(block: int) -> str:
    return f"{block_start(date(2000, 1, 1), block):%H:%M}"


def _dates(period: Period) -> str:
    if period.span == "month":
        return f"{period.first:%B %Y}"
    return (
        _day(period.first) if period.span == "day" else f"{period.first.day} {period.first:%b} to {_day(period.last)}"
    )


def _said(message: str | None) -> str:
    """A workflow's message as a sentence for someone who has no shell."""
    text = message or ""
    for pattern, replacement in _FOR_THE_DESK.items():
        text = re.sub(pattern, replacement, text)
    text = re.sub(r"(?<![\d.,])(\d{6,}) Wh\b", lambda found: f"{_mwh(int(found[1])).rstrip('0').rstrip('.')} MWh", text)
    # A file's name keeps its spelling.
    return text[:1].upper() + text[1:] if re.match(r"[a-z]+ ", text) else text


def _paged(table: Table) -> Grid:
    """A table's first rows, or those that the link under it asked for."""
    start = number("from", 0, 10**9) if request.args.get("rows") == table.name else None
    return grid(table, ROWS_A_PAGE, start or 0)


def _here(**changes: Any) -> str:
    """This page's address, with some arguments changed."""
    kept = {name: value for name, value in request.args.items() if re.fullmatch("[a-z]+", name) and name != "endpoint"}
    return url_for(str(request.endpoint), **{**kept, **changes, **(request.view_args or {})})
