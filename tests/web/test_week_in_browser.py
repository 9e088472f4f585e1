"""A clerk, an officer and an entity do a week in Chromium, from uploads to an objection answered by a revision."""

import os
from pathlib import Path

import pytest
from selenium import webdriver
from selenium.common.exceptions import WebDriverException
from selenium.webdriver import Keys
from selenium.webdriver.common.by import By
from selenium.webdriver.support import expected_conditions
from selenium.webdriver.support.ui import Select, WebDriverWait

from santulan.web.server import serving
from santulan.workflows.desk.users import add_user
from tests.support.desk import blocks
from tests.support.needs import program
from tests.support.small_site import MONDAY, READINGS, TUESDAY, WEEK, load_master
from tests.web.rig import PASSWORD, USERS, WEDNESDAY

PHONE = {"width": 375, "height": 740, "deviceScaleFactor": 1, "mobile": False}


class Person:
    """Uses the desk by what its pages say, as a person does."""

    def __init__(self, browser, address):
        self.browser, self.address = browser, address
        self.wait = WebDriverWait(browser, 120, 0.1, [WebDriverException]).until

    def log_in(self, name):
        """By keyboard alone."""
        if self.browser.find_elements(By.CLASS_NAME, "who"):
            self.press("Log out")
        else:
            self.browser.get(self.address)
        field = self.wait(
            lambda b: b.switch_to.active_element.get_attribute("name") == "name" and b.switch_to.active_element
        )
        self.leave(lambda: field.send_keys(name, Keys.TAB, PASSWORD, Keys.ENTER))

    def leave(self, action):
        page = self.browser.find_element(By.TAG_NAME, "html")
        action()
        self.wait(expected_conditions.staleness_of(page))
        self.wait(
            lambda b: b.execute_script(
                "return document.readyState == 'complete' && !document.querySelector('progress')"
            )
        )
        assert self.browser.execute_script("return document.documentElement.scrollWidth <= innerWidth"), self.text

    def follow(self, *links):
        for link in links:
            self.leave(self.browser.find_element(By.PARTIAL_LINK_TEXT, link).click)

    def press(self, label):
        self.leave(self.browser.find_element(By.XPATH, f"//button[text()='{label}']").click)

    def send(self, label, **fields):
        """Fill in the form that has this button, and press it."""
        form = self.browser.find_element(By.XPATH, f"//form[.//button[text()='{label}']]")
        for summary in form.find_elements(By.XPATH, "parent::details/summary"):
            summary.click()
        for name, value in fields.items():
            field = form.find_element(By.NAME, name)
            Select(field).select_by_value(value) if field.tag_name == "select" else field.send_keys(str(value))
        self.press(label)

    @property
    def text(self):
        return " ".join(self.browser.find_element(By.TAG_NAME, "main").text.split())


@pytest.fixture
def person(desk, tmp_path):
    desk.time = WEDNESDAY
    desk.configure('[web]\nlisten = "127.0.0.1:0"')
    load_master(desk)
    for name in ("clerk", "officer", "buyer"):
        add_user(desk.site, name, USERS[name][0], PASSWORD, USERS[name][1])
    options = webdriver.ChromeOptions()
    options.binary_location = program("chromium")
    quiet = "disable-gpu disable-quic no-first-run disable-background-networking disable-component-update disable-sync"
    for flag in [
        "headless",
        f"user-data-dir={tmp_path / 'profile'}",
        *quiet.split(),
        *["no-sandbox"] * (not os.geteuid()),
    ]:
        options.add_argument(f"--{flag}")
    options.add_experimental_option("prefs", {"download.default_directory": str(tmp_path / "downloads")})
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with (
        serving(desk.site) as address,
        webdriver.Chrome(options, webdriver.ChromeService(program("chromedriver"))) as browser,
    ):
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", PHONE)
        yield Person(browser, address)


@pytest.mark.timeout(1800)  # It opens over a hundred pages, which is slow on a busy machine.
def test_a_week_from_upload_to_an_objection_answered_by_a_revision(person, desk, tmp_path):
    """The buyer's main meter shows 10 MWh too much in block 5 of Monday, and the seller gives 2 MWh over its schedule.

    At Rs 4,000 a MWh the buyer is billed Rs 40,000. Its check meter shows 4 MWh, so the revision takes Rs 24,000 off.
    """
    every, drawn = blocks(WEEK), {(MONDAY, 5): 130}
    mains = [f"B-MAIN,{day},{block},{drawn.get((day, block), 125)},0" for day, block in every]
    person.log_in("buyer")
    person.follow("Upload")
    person.send("Send", kind="readings", files=desk.file("readings", READINGS, *mains, f"B-CHECK,{MONDAY},5,127,0"))
    assert "Awaits the cell" in person.text

    person.log_in("clerk")
    assert "Entities' uploads to accept 1" in person.text
    person.follow("Approvals", "Import readings")
    person.press("Accept")
    assert "673 new" in person.text
    sold = (f"S-MAIN,{d},{b},{131 if (d, b) == (MONDAY, 9) else 130},0" for d, b in every if (d, b) != (TUESDAY, 7))
    planned = (f"{name},{d},{b},{mwh}" for name, mwh in (("BUYER", 250), ("SELLER", 260)) for d, b in every)
    files = {
        "readings": (READINGS, *sold),
        "schedules": ("entity,date,block,schedule_mwh", *planned),
        "frequency": ("date,block,frequency_hz", *(f"{day},{block},50.00" for day, block in every)),
        "prices": ("date,day_ahead_price,normal_rate,reference_rate", *(f"{day},400,400,300" for day in WEEK.days)),
    }
    for kind, lines in files.items():
        person.follow("Upload")
        person.send("Check the files", kind=kind, files=desk.file(kind, *lines))
        assert "Nothing has changed yet" in person.text
        person.press("Confirm")

    person.follow("To do", "Work through the findings", "Open the chart")
    assert "Point P-S on 29 Jul 2025" in person.text and "Main meter Schedule" in person.text
    chart = person.browser.current_url
    person.send("Show the estimate", source="schedule")
    person.press("Confirm")
    person.browser.get(chart)
    person.wait(lambda _: "an estimate awaiting approval" in person.text)
    person.send("Propose the decision", reason="The PT fuse had blown")
    person.press("Send for approval")
    person.log_in("officer")
    person.follow("Approvals", "Approve blocks of S-MAIN")
    person.press("Approve")

    def propose(label):
        person.follow("To do", "Read the draft")
        person.send(label, **({"reason": "The figures are made up"} if "Why it may be issued" in person.text else {}))
        person.press("Send for approval")

    def approve(title):
        person.log_in("officer")
        person.follow("Approvals", title)
        person.press("Approve")

    person.log_in("clerk")
    person.follow("To do", "Read the draft", "BUYER", str(MONDAY), "5 · 01:00")
    assert all(words in person.text for words in ("-40000.00", "B-MAIN", "130.000", "regulation"))
    propose("Propose the issue")
    approve("Issue the weekly")
    assert "Issued as deviation/2025-07-28/R0" in person.text

    person.log_in("buyer")
    assert "To pay, deviation fund Rs 40,000.00" in person.text
    person.follow("Weekly deviation account")
    person.browser.find_element(By.LINK_TEXT, "Bill (PDF)").click()
    saved = Path(tmp_path, "downloads", "BUYER-deviation-2025-07-28-R0.pdf")
    assert person.wait(lambda _: saved.exists() and saved.read_bytes()).startswith(b"%PDF")
    person.follow(str(MONDAY), "5 · 01:00")
    person.send("Send the objection", grounds="Our check meter shows 127 Wh. <b>Please</b> use it.")

    person.log_in("clerk")
    person.follow("Fund")
    person.send("Check the receipt", entity="BUYER", amount_rs="40,000", reference="UTR1")
    person.press("Confirm")
    person.follow("Objections", "Block 5 of 28 Jul")
    assert "<b>Please</b>" in person.text
    person.follow("Open the block", "P-B")
    assert "Main meter Check meter Schedule" in person.text
    person.send("Propose the correction", block=5, forward_wh=127, reverse_wh=0, reason="The check meter is right")
    assert "deviation/2025-07-28/R0" in person.text
    person.press("Send for approval")
    approve("Correct block 5")
    person.log_in("clerk")
    propose("Propose the revision")
    approve("Issue the weekly")

    person.log_in("clerk")
    person.follow("Objections", "Block 5 of 28 Jul")
    person.send("Send", text="You are right.", outcome="revised")
    person.follow("Fund")
    person.send("Check the payout", entity="BUYER", reference="UTR2")
    assert "Pay BUYER Rs 24,000.00" in person.text
    person.press("Send for approval")
    approve("Pay out to BUYER")

    person.log_in("buyer")
    assert "Balance, deviation fund Nil" in person.text
    person.follow("Objections", "Block 5 of 28 Jul")
    assert "Answered by a revision" in person.text
    person.follow("Open the revised bill")
    assert "Rs 24,000.00" in person.text and "The check meter is right" in person.text and "SELLER" not in person.text
    assert person.browser.get_log("browser") == []
