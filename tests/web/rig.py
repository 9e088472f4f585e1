"""A desk on a test's site, with a browser-less client for each user. Proposals are worked off in the test's thread."""

import html
import io
import re
from datetime import datetime

from santulan.blocks import IST
from santulan.web.app import create_app
from santulan.web.background import Background
from santulan.workflows.desk.users import add_user
from santulan.workflows.desk.worker import work_off
from tests.support.small_site import WEEK

PASSWORD = "plain words will do"
WEDNESDAY = datetime(2025, 8, 6, 10, tzinfo=IST)  # After the small site's week.
STATEMENT = f"/statements/deviation/{WEEK.label}"
USERS = {
    "viewer": ("viewer", None),
    "clerk": ("clerk", None),
    "officer": ("officer", None),
    "officer2": ("officer", None),
    "buyer": ("entity", "BUYER"),
    "seller": ("entity", "SELLER"),
}


def text_of(response):
    return " ".join(html.unescape(re.sub(r"<[^>]+>", " ", response.text)).split())


class Client:
    def __init__(self, web, address="127.0.0.1"):
        self.web, self.http = web, web.app.test_client()
        self.http.environ_base["REMOTE_ADDR"] = address

    def get(self, path, code=200, **options):
        response = self.http.get(path, **options)
        assert code in (None, response.status_code), (path, response.status_code, text_of(response)[-600:])
        return response

    def read(self, path, code=200):
        return text_of(self.get(path, code))

    def post(self, path, code=303, **form):
        token = re.search(r'name="csrf_token" value="(.*?)"', self.get("/login").text)[1]
        response = self.http.post(path, data={"csrf_token": token, **form})
        assert code in (None, response.status_code), (path, response.status_code, text_of(response)[-600:])
        return response

    def log_in(self, name, password=PASSWORD, code=303):
        self.post("/login", code, name=name, password=password)
        return self

    def ask(self, path, **form):
        """Send a form that makes a proposal, have it checked, and give the proposal's page."""
        page = self.post(path, **form).location
        work_off(self.web.desk.site)
        return page

    def upload(self, kind, *lines, name="week.csv", **form):
        return self.ask("/uploads", kind=kind, files=(io.BytesIO("\n".join([*lines, ""]).encode()), name), **form)

    def digest(self, page):
        return re.search(r'name="digest" value="(.*?)"', self.get(page).text)[1]

    def step(self, page, step, code=303, **form):
        self.post(f"{page}/{step}", code, **{"digest": self.digest(page), **form})
        work_off(self.web.desk.site)
        return page

    def state(self, page):
        return re.search(r'data-state="(\w+)"', self.get(page).text)[1]


class Web:
    """`web.clerk`, `web.buyer` and so on are clients that are logged in. Each user is added on first use."""

    def __init__(self, desk):
        desk.time = WEDNESDAY
        self.desk, self.app = desk, create_app(desk.site, Background(desk.site, patience_seconds=None))
        self.app.config["PROPAGATE_EXCEPTIONS"] = True

    def __getattr__(self, name):
        setattr(self, name, self.user(name, *USERS[name]))
        return getattr(self, name)

    def user(self, name, role, entity=None, email=None):
        add_user(self.desk.site, name, role, PASSWORD, entity, email)
        return Client(self).log_in(name)

    def approved(self, page):
        """The clerk sends a proposal on, and the officer approves it."""
        self.officer.step(self.clerk.step(page, "confirm"), "approve")
        assert self.clerk.state(page) == "done", self.clerk.read(page)
        return page

    def issue(self):
        return self.approved(self.clerk.ask(STATEMENT, reason="The figures are made up"))
