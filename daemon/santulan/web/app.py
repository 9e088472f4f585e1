"""Puts the desk together: its pages, its guards and its answers to errors."""

from importlib import import_module
from typing import Any

import jinja2
from flask import Flask, jsonify, make_response, render_template, request
from flask_wtf.csrf import CSRFError
from werkzeug import Response
from werkzeug.exceptions import HTTPException

from santulan.errors import Refusal
from santulan.site import Site
from santulan.store.database import DatabaseUnavailable
from santulan.web import display
from santulan.web.background import Background, StillWorking
from santulan.web.context import Desk
from santulan.web.guards import API, guard
from santulan.workflows.desk.proposals import NotFound
from santulan.workflows.desk.users import Forbidden

PAGES = ("login", "home", "uploads", "proposals", "findings", "statements", "fund", "entity", "objections", "reports")
_ERRORS = {
    400: ("That did not work", "The request could not be understood."),
    401: ("Not logged in", "Log in, or send a valid token as `Authorization: Bearer TOKEN`."),
    403: ("Not allowed", "Your role does not allow this."),
    404: ("Not found", "There is no such page."),
    405: ("Not allowed", "This address does not take that kind of request."),
    413: ("Too large", "That is more than the desk accepts. Split the file, or shorten the text."),
    500: ("Something went wrong", "The desk met an error. The administrator will find it in the desk's log."),
    503: ("Please try again", "The database is busy or cannot be reached. Try again in a minute."),
}


def create_app(site: Site, background: Background | None = None) -> Flask:
    app = Flask(__package__)
    app.config["PROVIDE_AUTOMATIC_OPTIONS"] = False
    app.extensions["desk"] = Desk(site, background or Background(site))
    app.jinja_env.undefined = jinja2.StrictUndefined
    app.jinja_env.trim_blocks = app.jinja_env.lstrip_blocks = True
    display.register(app, site)
    guard(app, site)
    for name in PAGES:
        app.register_blueprint(import_module(f"santulan.web.pages.{name}").pages)
    app.register_error_handler(StillWorking, _working)
    app.register_error_handler(Refusal, _refused)
    app.register_error_handler(HTTPException, _failed)
    return app


def _working(work: StillWorking) -> Response:
    return make_response(render_template("working.html", work=work), 202, {"Refresh": "1"})


def _refused(error: Refusal) -> Response:
    if isinstance(error, DatabaseUnavailable):  # Its text may name the database's host.
        return _error(503)
    return _error(404 if isinstance(error, NotFound) else 403 if isinstance(error, Forbidden) else 400, str(error))


def _failed(error: HTTPException) -> Response:
    stale = "This form is out of date. Go back, load the page again, and send it once more."
    return _error(error.code or 500, stale if isinstance(error, CSRFError) else None)


def _error(code: int, message: str | None = None) -> Response:
    title, usual = _ERRORS.get(code, _ERRORS[400])
    if request.path.startswith(API):
        headers = {"WWW-Authenticate": "Bearer"} if code == 401 else {}
        return make_response(jsonify(error=message or usual), code, headers)
    shown: dict[str, Any] = {"title": title, "message": message or usual}
    # Through the environment, since Flask's own way would ask the database who the user is.
    return make_response(display.render_plainly("error.html", **shown), code)
