"""What every page needs: the site, the user, the rights of a route, and the request's arguments."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date
from typing import Any, TypeVar

from flask import abort, current_app, redirect, request, url_for
from flask_login import UserMixin, current_user
from werkzeug import Response

from santulan.accounts.engine.account import Account
from santulan.blocks import Period, Span
from santulan.errors import Refusal
from santulan.site import Site
from santulan.store.users import User
from santulan.web.background import Background
from santulan.workflows.accounts import ACCOUNTS
from santulan.workflows.desk import proposals
from santulan.workflows.desk.users import CLERK, ENTITY, OFFICER, VIEWER

View = TypeVar("View", bound=Callable[..., Any])
Result = TypeVar("Result")

STRANGER = "stranger"
WRITERS = (CLERK, OFFICER)
CELL = (VIEWER, *WRITERS)
EVERYONE = (*CELL, ENTITY)


@dataclass(frozen=True)
class Desk:
    site: Site
    background: Background


class Visitor(UserMixin):  # type: ignore[misc]
    """A user who is logged in. The cookie holds only the session's token."""

    def __init__(self, user: User, token: str = "") -> None:
        self.user, self.id = user, token


def allow(*roles: str) -> Callable[[View], View]:
    """Name the roles that may use a route. A route without this is closed to everybody."""

    def mark(view: View) -> View:
        view.roles = frozenset(roles)  # type: ignore[attr-defined]
        return view

    return mark


def desk() -> Desk:
    found: Desk = current_app.extensions["desk"]
    return found


def me() -> User:
    user: User = current_user.user
    return user


def site() -> Site:
    """The site, with the user as its actor."""
    return replace(desk().site, actor=me().name) if current_user.is_authenticated else desk().site


def slowly(work: Callable[..., Result], *args: Any) -> Result:
    """Call `work(site, *args)` in the background. Until it ends, the user sees a page that shows the time taken."""
    acting = site()
    return desk().background.result_soon((me().name, request.full_path, work), lambda: work(acting, *args))


def waiting_for(work: Callable[..., Result], *args: Any) -> Result:
    """Call `work(site, *args)` in the background and wait for it, as a download or a program expects."""
    acting = site()
    return desk().background.result(lambda: work(acting, *args))


def propose(asked: proposals.Request) -> Response:
    proposal = proposals.submit(site(), me(), asked)
    desk().background.wake()
    return redirect(url_for("proposals.one", proposal_id=proposal.proposal_id), 303)


def given(name: str) -> str | None:
    """A field of the form or of the query. A blank one is None."""
    return (request.form.get(name) or request.args.get(name) or "").strip() or None


def required(name: str) -> str:
    if (value := given(name)) is None:
        raise Refusal(f"the {name} is missing: fill it in")
    return value


def number(name: str, lowest: int, highest: int) -> int | None:
    if (text := given(name)) is None:
        return None
    if not re.fullmatch("[0-9]{1,9}", text) or not lowest <= int(text) <= highest:
        raise Refusal(f"the {name} must be a whole number from {lowest} to {highest}")
    return int(text)


def period_of(span: Span, otherwise: date | None = None, field: str = "") -> Period:
    """The period in a field, which by default is named after the span, or else the one that holds `otherwise`."""
    if otherwise and not given(field or span):
        return Period.of(span, otherwise)
    return Period.parse(span, required(field or span))


def revision() -> int | None:
    return number("revision", 0, 9999)


def statement_of(account: str, period: str) -> tuple[Account, Period]:
    """The account and the period that a path names."""
    if account not in ACCOUNTS or not ACCOUNTS[account].issued:
        abort(404)
    return ACCOUNTS[account], Period.parse(ACCOUNTS[account].span, period)


def whose() -> str:
    """The entity that a page is about. An entity's user gets the same refusal for any other name, real or not."""
    own = me().entity
    if own is None:
        return required("entity")
    if any(name not in ("", own) for name in (*request.args.getlist("entity"), *request.form.getlist("entity"))):
        abort(403)
    return own
