"""An entity sees nothing of other parties in any account. The saved site has a statement of each."""

import io
import re
from types import SimpleNamespace

import openpyxl
import pytest

from santulan.store import entity_rows
from santulan.workflows.desk.own_reports import reports_open_to
from tests.releases.test_saved_sites import release, site  # noqa: F401
from tests.web.rig import Web

pytestmark = pytest.mark.xdist_group("monthly rights")
MONTHLY = {"energy", "pool", "peaks", "transmission", "open-access"}


@pytest.mark.parametrize(("entity", "others"), [("WEST", "MILL|GEN|TRANSCO|LINECO"), ("MILL", "WEST|GEN|LINECO")])
def test_no_report_or_bill_names_a_party_that_the_entity_does_not_deal_with(site, entity, others):  # noqa: F811
    client = Web(SimpleNamespace(site=site)).user(entity.lower(), "entity", entity)
    shown = {}
    for name in MONTHLY & set(reports_open_to(SimpleNamespace(entity=entity))):
        shown[name] = client.get(f"/reports/{name}?month=2025-09&revision=0", None).text
        shown[f"{name} by API"] = client.get(f"/api/v1/reports/{name}?month=2025-09&revision=0", None).text
    with site.database.connection() as connection:
        bills = entity_rows.bills(connection, entity)
    for bill in bills:
        page = f"/entity/bills/{bill.account}/{bill.period.label}"
        book = openpyxl.load_workbook(io.BytesIO(client.get(f"{page}/xlsx?revision={bill.revision}").data))
        shown[bill.number] = client.read(f"{page}?revision={bill.revision}") + str([list(s.values) for s in book])
    assert any(bill.period.span == "month" for bill in bills)
    assert any(entity in text for name, text in shown.items() if name.endswith("by API"))
    assert {name: found for name, text in shown.items() if (found := re.findall(rf"\b(?:{others})\b", text))} == {}
