"""Walks the application's own routes as a stranger, as each role and as another entity."""

import io
import re
import zipfile
from itertools import product

import pypdf
import pytest
from flask import url_for

from santulan.accounts.engine.subject import plain_report
from santulan.web.app import create_app
from santulan.workflows.reports import REPORTS
from tests.support.commands import command
from tests.support.fund import receive
from tests.support.small_site import MONDAY, READINGS, WEEK, load_week
from tests.web.rig import Client, Web

CELL, WRITERS, ENTITIES = {"viewer", "clerk", "officer"}, {"clerk", "officer"}, {"buyer", "seller"}
# Who gets past each route's guard. A new route fails the walk until it is listed here.
ALLOWED = {
    "static login.form login.log_in": {"stranger", *CELL, *ENTITIES},
    "login.log_out login.password_form login.change_password home.start proposals.one proposals.file": CELL | ENTITIES,
    "entity.today entity.bills entity.bill entity.bill_file entity.blocks entity.block entity.readings": CELL
    | ENTITIES,
    "entity.ledger objections.listing objections.one": CELL | ENTITIES,
    "reports.listing reports.one reports.api_listing reports.api": CELL | ENTITIES,
    "home.log home.shown home.mail proposals.listing findings.week findings.point fund.dues entity.listing": CELL,
    "statements.listing statements.one statements.workbook": CELL,
    "uploads.form uploads.send uploads.blank uploads.allowed proposals.take_step objections.reply": WRITERS | ENTITIES,
    "findings.decide findings.estimate findings.correct findings.dismiss": WRITERS,
    "statements.propose_issue fund.receipt fund.payout": WRITERS,
    "objections.raise_one": ENTITIES,
}
ALLOWED = {endpoint: users for endpoints, users in ALLOWED.items() for endpoint in endpoints.split()}
# The buyer's names, readings, energy and rupees, and what the pool summary would give away.
BUYERS = re.compile(
    r"BUYER|P-B|B-MAIN|B-CHECK|buyer\.csv|131\.75|263\.5|127\.125|254\.25|54,?000|17,?000|37,?000|UTR77|Pool summary"
)
WRITTEN = [
    "changes",
    "statements",
    "ledger_entries",
    "proposals",
    "objections",
    "objection_replies",
    "desk_log",
    "dismissals",
    "outbox",
]


@pytest.fixture(scope="module")
def web(module_desk):
    """The buyer has a bill of Rs 54,000 revised to Rs 17,000, a receipt, an upload and an objection."""
    web = Web(module_desk)
    load_week(web.desk, buyer_wh={(MONDAY, 5): "131.75"})
    web.desk.load("readings", READINGS, f"S-MAIN,{MONDAY},9,131,0", reason="Read again")
    web.issue()
    receive(web.desk, "UTR77,BUYER,2025-08-06,54000")
    web.upload = web.buyer.upload("readings", READINGS, f"B-CHECK,{MONDAY},5,127.125,0", name="buyer.csv")
    web.objection = web.buyer.post("/objections", day=MONDAY, block=5, grounds="B-MAIN read 131.75").location
    web.approved(
        web.clerk.upload("readings", READINGS, f"B-MAIN,{MONDAY},5,127.125,0", reason="BUYER's B-MAIN was fast")
    )
    web.desk.load("readings", READINGS, f"S-MAIN,{MONDAY},9,132,0", reason="Read once more")
    web.issue()
    return web


def routes(web, entity, **changed):
    """Each route's endpoint, method and address, with the ids of the buyer's things."""
    ((digest,),) = web.desk.query("select digest from proposals order by proposal_id limit 1")
    ids = {"proposal_id": web.upload.rpartition("/")[2], "objection_id": web.objection.rpartition("/")[2]}
    ids |= {"account": "deviation", "period": WEEK.label, "form": "pdf", "number": 5, "position": 0, "digest": digest}
    ids |= {"step": "withdraw", "kind": "readings", "name": "weekly", "filename": "desk.css", **changed}
    query = {"entity": entity, "report": "weekly", "point": "P-B", "day": MONDAY}
    with web.app.test_request_context():
        for rule in web.app.url_map.iter_rules():
            given = {"entity": entity, "week": WEEK.label} if rule.endpoint.startswith("reports") else query
            given |= {"report": "weekly"} if rule.endpoint == "reports.one" else {}
            address = url_for(rule.endpoint, **{name: ids[name] for name in rule.arguments}, **given)
            yield from ((rule.endpoint, method, address) for method in rule.methods - {"HEAD", "OPTIONS"})


def counts(web):
    return web.desk.query("select " + ", ".join(f"(select count(*) from {table})" for table in WRITTEN))


def contents(response):
    """All the text in a page, a PDF or a workbook, with the headers."""
    if response.data.startswith(b"%PDF"):
        body = " ".join(page.extract_text() for page in pypdf.PdfReader(io.BytesIO(response.data)).pages)
    elif response.data.startswith(b"PK"):
        with zipfile.ZipFile(io.BytesIO(response.data)) as book:
            body = " ".join(book.read(name).decode() for name in book.namelist() if "theme" not in name)
    else:
        body = re.sub(r'name="csrf_token" value=".*?"', "", response.text)
    return f"{body} {response.headers.get('Content-Disposition')}"


@pytest.mark.parametrize("who", ["stranger", "viewer", "clerk", "officer", "buyer"])
def test_each_route_lets_in_only_its_roles_and_no_get_changes_anything(web, who):
    client = Client(web) if who == "stranger" else getattr(web, who)
    walked, before = list(routes(web, "BUYER")), counts(web)
    assert {endpoint for endpoint, _, _ in walked} == set(ALLOWED)
    for endpoint, method, address in walked:
        response = client.http.open(address, method=method)
        assert "default-src 'none'" in response.headers["Content-Security-Policy"]
        if who in ALLOWED[endpoint]:
            # A POST has no CSRF token here, so it is turned away after its rights are checked.
            assert response.status_code in ((200, 204) if method == "GET" else (400,)), address
            assert method == "GET" or "form is out of date" in response.text
            assert endpoint == "static" or response.headers["Cache-Control"] == "no-store"
        elif who == "stranger":
            assert response.status_code == 401 if "/api/" in address else response.location.startswith("/login")
        else:
            assert response.status_code == 403, address
    assert counts(web) == before


def test_a_route_that_names_no_role_is_closed_to_everybody(web):
    app = create_app(web.desk.site)
    app.get("/forgotten")(lambda: "figures")
    client = app.test_client()
    client.set_cookie("santulan", web.officer.http.get_cookie("santulan").value)
    assert (client.get("/log").status_code, client.get("/forgotten").status_code) == (200, 403)


def test_another_entity_gets_nothing_of_the_buyers_from_any_route(web):
    seller = web.seller
    before, form = counts(web), {"text": "x", "grounds": "x", "block": 5, "digest": web.buyer.digest(web.upload)}
    for entity, kind in (("BUYER", "pdf"), ("SELLER", "pdf"), (None, "xlsx")):
        for endpoint, method, address in routes(web, entity, form=kind):
            if endpoint.startswith("login") or (endpoint == "objections.raise_one" and entity != "BUYER"):
                continue
            response = seller.get(address, None) if method == "GET" else seller.post(address, None, **form)
            assert not BUYERS.findall(contents(response)), address
            if "_id" in str(web.app.url_map._rules_by_endpoint[endpoint][0]):
                assert response.status_code == 404, address
            elif entity == "BUYER" and endpoint.startswith(("entity", "objections", "reports.one")):
                assert response.status_code == 403, address
    assert counts(web) == before
    assert seller.read("/entity?entity=BUYER", 403) == seller.read("/entity?entity=NOBODY", 403)
    assert seller.read(web.upload, 404) == seller.read("/proposals/999", 404)
    seller.get("/entity/ledger?entity=SELLER&entity=BUYER", 403)


def test_the_search_for_the_buyers_figures_finds_them_where_they_are(web):
    for path in ("", "/pdf", "/xlsx"):
        found = BUYERS.findall(contents(web.buyer.get(f"/entity/bills/deviation/{WEEK.label}{path}")))
        assert "BUYER" in found and {"17,000", "17000"} & set(found)


@pytest.mark.parametrize("name", REPORTS)
def test_no_report_shows_an_entity_anothers_figures(web, name):
    for query in (f"week={WEEK.label}", f"week={WEEK.label}&revision=1&format=csv", "month=2025-07&issued=true"):
        response = web.seller.get(f"/api/v1/reports/{name}?{query}", None)
        assert response.status_code in (200, 400, 403, 404)
        assert not BUYERS.findall(contents(response)), query
    web.seller.get(f"/api/v1/reports/{name}?week={WEEK.label}&entity=BUYER", 403)


def test_a_new_report_is_withheld_from_entities(web, monkeypatch):
    monkeypatch.setitem(REPORTS, "new", plain_report("new", "", REPORTS["entities"].latest))
    web.viewer.get("/api/v1/reports/new")
    web.seller.get("/api/v1/reports/new", 403)
    assert "new" not in [each["report"] for each in web.seller.get("/api/v1/reports").json]


@pytest.mark.parametrize(
    ("name", "form"),
    [("weekly", "json"), ("weekly", "csv"), ("table-b", "csv"), ("daily", "json"), ("readings", "csv")],
)
def test_the_api_gives_what_the_command_gives(web, name, form):
    printed = command(web.desk.home, f"report {name} --week {WEEK.label} --entity BUYER --format {form}").stdout
    address = f"/api/v1/reports/{name}?week={WEEK.label}&entity=BUYER&format={form}"
    assert web.viewer.get(address).text == printed
    if (name, form) != ("weekly", "json"):
        assert web.buyer.get(address).text == printed
    else:
        assert web.buyer.get(address).json["weekly"]["rows"][0]["total_rs"] == -17_000


def test_altered_ids_and_arguments_get_a_plain_refusal(web):
    odd = ["0", "9" * 30, "%00", "%27%22%3E%3Cscript%3E"]
    for (_, method, address), value in product(routes(web, "BUYER"), odd):
        path = address.partition("?")[0]
        every = "&".join(f"{name}={value}" for name in ("entity", "day", "week", "revision", "from", "point", "report"))
        for altered in (f"{path}?{every}", re.sub(r"\d[\d-]*(?=/|$)", value, path)) if method == "GET" else ():
            if altered != path:
                response = web.clerk.get(altered, None)
                assert response.status_code < 500 and (response.is_json or b"<script>" not in response.data), altered
    assert "weak is unknown" in web.viewer.get("/api/v1/reports/ledger?weak=2025-07-28", 400).json["error"]
    web.buyer.get("/api/v1/reports/daily?year=2025-26", 400)
