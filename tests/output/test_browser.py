"""An issued statement's site, in Chromium."""

import base64
import functools
import os
import re
import threading
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import openpyxl
import pytest
from selenium import webdriver
from selenium.webdriver.common.by import By

from santulan.accounts.deviation.weekly import DEVIATION
from santulan.accounts.engine.settle import settle
from santulan.workflows.issue import issue
from santulan.workflows.publish import publish_missing
from tests.support.needs import program
from tests.support.small_site import MONDAY, WEEK, load_week

HOSTILE = "=../../<img src=x onerror=alert(1)> & Co"


@pytest.fixture
def published(desk):
    load_week(desk, buyer=HOSTILE, buyer_wh={(MONDAY, 5): 130})
    settle(desk.site, DEVIATION, WEEK)
    issue(desk.site, DEVIATION, WEEK)
    publish_missing(desk.site)
    return desk.home / "statements"


@pytest.fixture
def browser(tmp_path):
    options = webdriver.ChromeOptions()
    options.binary_location = program("chromium")
    quiet = "disable-gpu disable-quic no-first-run disable-background-networking disable-component-update disable-sync"
    for flag in ["headless", f"user-data-dir={tmp_path / 'profile'}", "window-size=1400,1000", *quiet.split()]:
        options.add_argument(f"--{flag}")
    if os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(program("chromedriver"))) as driver:
        yield driver


@pytest.fixture
def address(published):
    with ThreadingHTTPServer(
        ("127.0.0.1", 0), functools.partial(SimpleHTTPRequestHandler, directory=published)
    ) as server:
        threading.Thread(target=server.serve_forever).start()
        yield f"http://127.0.0.1:{server.server_port}/"
        server.shutdown()


def test_a_reader_goes_from_the_index_to_an_entitys_blocks_and_prints_them(browser, address):
    browser.get(address)
    browser.find_element(By.LINK_TEXT, "deviation/2025-07-28/R0").click()
    assert "assumed values" in browser.find_element(By.CLASS_NAME, "caution").text
    assert "-40,000.00" in browser.find_element(By.CSS_SELECTOR, "[data-table=weekly] tbody tr").text
    assert browser.execute_script("const s = document.querySelector('.scroll'); return s.scrollWidth <= s.clientWidth")

    browser.find_element(By.LINK_TEXT, HOSTILE).click()
    assert browser.find_element(By.TAG_NAME, "h1").text.startswith(HOSTILE)
    assert browser.execute_script("return [...document.images].map(image => image.naturalWidth > 0)") == [True] * 3
    assert browser.find_elements(By.TAG_NAME, "script") == []
    assert "40,000.00" in browser.find_element(By.CSS_SELECTOR, "[data-table=amounts-due]").text
    # Seven closed days of 96 blocks must all reach the paper.
    assert len(re.findall(rb"/Type\s*/Page\b", base64.b64decode(browser.print_page()))) >= 8

    monday = browser.find_element(By.CSS_SELECTOR, "details[data-table='B 2025-07-28']")
    monday.find_element(By.TAG_NAME, "summary").click()
    block = [cell.text for cell in monday.find_elements(By.CSS_SELECTOR, "tbody tr:nth-child(5) td")]
    assert block[:7] == ["5", "50.000", "250.000000", "260.000000", "10,000.000", "400.000", "-40,000.00"]
    assert browser.get_log("browser") == []


def test_a_name_reaches_no_path_and_no_formula(desk, published):
    written = [path.relative_to(published) for path in desk.home.rglob("*.xlsx")]
    assert len(written) == 3 and all(re.fullmatch(r"[\w./-]+", str(path)) for path in written)
    for path in written:
        cells = [cell for sheet in openpyxl.load_workbook(published / path) for row in sheet.rows for cell in row]
        assert not [cell for cell in cells if cell.data_type == "f"]
    assert (published / "deviation/2025-07-28/R0/weekly.csv").read_text().splitlines()[1].startswith("'=")
    assert publish_missing(desk.site) == []
