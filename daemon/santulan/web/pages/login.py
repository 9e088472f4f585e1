"""Logging in and out, and changing one's own password."""

import re

from flask import Blueprint, flash, redirect, render_template, request, session, url_for
from flask.typing import ResponseReturnValue
from flask_login import current_user, login_user, logout_user

from santulan.errors import Refusal
from santulan.web.context import EVERYONE, STRANGER, Visitor, allow, me, site
from santulan.workflows.desk import sessions, users

pages = Blueprint("login", __name__)
# Only a path on this desk. A browser reads two slashes, or a backslash, as the start of another host's name.
_LOCAL_PATH = re.compile(r"/(?!/)[!-\[\]-~]*")


@pages.get("/login")
@allow(STRANGER)
def form() -> ResponseReturnValue:
    return render_template("login.html", error=None)


@pages.post("/login")
@allow(STRANGER)
def log_in() -> ResponseReturnValue:
    name, password = (request.form.get(field, "") for field in ("name", "password"))
    try:
        user, token = sessions.log_in(site(), name, password, str(request.remote_addr))
    except (sessions.WrongPassword, sessions.Throttled) as error:
        return render_template("login.html", error=str(error)), 429 if isinstance(error, sessions.Throttled) else 401
    _end_session()
    login_user(Visitor(user, token))
    wanted = request.args.get("next", "")
    return redirect(wanted if _LOCAL_PATH.fullmatch(wanted) else url_for("home.start"), 303)


def _end_session() -> None:
    if current_user.is_authenticated:
        sessions.log_out(site(), current_user.id)
        logout_user()
    session.clear()


@pages.post("/logout")
@allow(*EVERYONE)
def log_out() -> ResponseReturnValue:
    _end_session()
    return redirect(url_for("login.form"), 303)


@pages.get("/password")
@allow(*EVERYONE)
def password_form() -> ResponseReturnValue:
    return render_template("password.html", error=None, shortest=users.SHORTEST_PASSWORD)


@pages.post("/password")
@allow(*EVERYONE)
def change_password() -> ResponseReturnValue:
    old, new, again = (request.form.get(field, "") for field in ("old", "new", "again"))
    try:
        if new != again:
            raise Refusal("the two new passwords differ")
        sessions.check_password(site(), me().name, old, str(request.remote_addr))
        users.set_password(site(), me().name, new)
    except Refusal as error:
        message = "the present password is wrong" if isinstance(error, sessions.WrongPassword) else str(error)
        return render_template("password.html", error=message, shortest=users.SHORTEST_PASSWORD), 400
    _end_session()
    flash("Your password is changed. Log in with the new one.")
    return redirect(url_for("login.form"), 303)
