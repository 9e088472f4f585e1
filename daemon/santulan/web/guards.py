"""What every request passes through: log-in, rights, size limits, CSRF, and the headers that bind the browser."""

from urllib.parse import urlsplit

from flask import Flask, abort, current_app, redirect, request, url_for
from flask.wrappers import Request
from flask_login import LoginManager, current_user
from flask_wtf import CSRFProtect
from werkzeug import Response

from santulan.files.limits import MAX_FILE_BYTES, MAX_WHOLE_BYTES, MIB
from santulan.site import Site
from santulan.web.context import STRANGER, Visitor, desk, me
from santulan.workflows.desk import sessions

API = "/api/"
MOST_FILES = 500
LARGEST_REQUEST_BYTES = MAX_FILE_BYTES + MIB
_LARGEST_FORM_BYTES = 64 * 1024
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; style-src 'self'; img-src 'self'; form-action 'self'; frame-ancestors 'none'; "
        "base-uri 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
}


def guard(app: Flask, site: Site) -> None:
    secure = urlsplit(site.settings.web.url or "").scheme == "https"
    app.config.update(
        SECRET_KEY=sessions.cookie_key(site),
        SESSION_COOKIE_NAME="__Host-santulan" if secure else "santulan",
        SESSION_COOKIE_SECURE=secure,
        SESSION_COOKIE_SAMESITE="Lax",
        MAX_CONTENT_LENGTH=_LARGEST_FORM_BYTES,
        MAX_FORM_PARTS=MOST_FILES + 50,
        WTF_CSRF_TIME_LIMIT=None,  # The token lasts as long as the session.
    )
    logins = LoginManager(app)
    logins.session_protection = None  # A phone changes its address as it moves.
    logins.user_loader(_by_session)
    logins.request_loader(_by_token)
    # Rights come first, so that the body of a request is read only for a user who may send it.
    app.before_request(_check_rights)
    CSRFProtect(app)
    app.before_request(_check_text)

    @app.after_request
    def add_headers(response: Response) -> Response:
        response.headers.update(_HEADERS)
        if request.endpoint != "static":
            response.headers["Cache-Control"] = "no-store"
        if secure:
            response.headers["Strict-Transport-Security"] = "max-age=31536000"
        return response


def _by_session(token: str) -> Visitor | None:
    user = sessions.user_of_session(desk().site, token)
    return Visitor(user, token) if user else None


def _by_token(asked: Request) -> Visitor | None:
    """A token opens the API alone, which only reads."""
    sent = asked.authorization
    if not (asked.path.startswith(API) and sent and sent.type == "bearer" and sent.token):
        return None
    user = sessions.user_of_token(desk().site, sent.token)
    return Visitor(user) if user else None


def _check_rights() -> Response | None:
    if request.routing_exception:
        raise request.routing_exception
    roles = getattr(current_app.view_functions[str(request.endpoint)], "roles", ())
    if request.endpoint == "static" or STRANGER in roles:
        return None
    if not current_user.is_authenticated:
        if request.path.startswith(API):
            abort(401)
        wanted = request.full_path.removesuffix("?") if request.method == "GET" and request.path != "/" else None
        return redirect(url_for("login.form", next=wanted), 303)
    if me().role not in roles:
        abort(403)
    if request.endpoint == "uploads.send":
        request.max_content_length = MAX_WHOLE_BYTES + MIB if me().entity else LARGEST_REQUEST_BYTES
    return None


def _check_text() -> None:
    """The database cannot hold a null character."""
    fields = (value for source in (request.args, request.form) for _, value in source.items(multi=True))
    if any("\x00" in text for text in (request.path, *fields)):
        abort(400)
