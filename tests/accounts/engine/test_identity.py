"""A statement is its keys and figures: its words may change, and a later release may correct it."""

from dataclasses import replace

import polars as pl
import pytest

from santulan.accounts.deviation.daily import DAILY
from santulan.accounts.deviation.weekly import DEVIATION
from santulan.accounts.engine import freshness
from santulan.accounts.engine.corrections import Correction
from santulan.accounts.engine.settle import settle
from santulan.workflows.issue import issue
from santulan.workflows.recompute import examine_statements
from santulan.workflows.reports import report
from tests.support.small_site import MONDAY, WEEK, load_week

NUMBER = "deviation/2025-07-28/R0"
REASON = "Over-drawal was charged at half its rate."


@pytest.fixture
def upgrade(desk, monkeypatch):
    """Issue a week in which the buyer pays Rs 40,000. The function then changes the program, as a release would."""
    load_week(desk, buyer_wh={(MONDAY, 5): 130})
    settle(desk.site, DEVIATION, WEEK)
    issue(desk.site, DEVIATION, WEEK)
    desk.query("update runs set release = '0.1.0'")

    def change(account, result_of, *corrections):
        compute = account.compute
        monkeypatch.setitem(vars(account), "compute", lambda *given: result_of(compute(*given)))
        monkeypatch.setitem(vars(account), "corrections", corrections)
        monkeypatch.setattr(freshness, "_program", lambda: "a later release")

    return change


def reworded(result):
    def table(each):
        rows = each.rows.with_columns(pl.col("^(item|class)$") + " in other words", added_rs=1)
        return replace(each, title="Another title", rows=rows, notes=["Another note."], headings={})

    return replace(result, tables=[*map(table, result.tables), replace(result.tables[0], name="added")])


def column_renamed(result):
    blocks = result.frames["blocks"].rename({"rate_millipaise": "applicable_rate_millipaise"})
    return replace(result, frames={**result.frames, "blocks": blocks})


def doubled(result):
    return replace(result, lines=[line._replace(amount_paise=2 * line.amount_paise) for line in result.lines])


def issued_again(desk):
    settle(desk.site, DEVIATION, WEEK)
    return issue(desk.site, DEVIATION, WEEK)


def test_new_words_and_working_columns_change_no_statement(desk, upgrade):
    upgrade(DEVIATION, reworded)
    upgrade(DAILY, column_renamed)
    assert str(examine_statements(desk.site)[NUMBER]) == "the same, to the paisa"
    assert not issued_again(desk).new
    assert desk.query("select count(*) from runs where release <> '0.1.0'") == [(8,)]


def test_a_corrected_result_is_no_damage_and_reaches_the_entity_as_a_revision(desk, upgrade):
    upgrade(DEVIATION, doubled, Correction("0.2.0", REASON, lambda before, after: True))
    found = examine_statements(desk.site)[NUMBER]
    assert found.differing == [] and f"Corrected in release 0.2.0: {REASON}" in str(found)
    assert issued_again(desk).statement.revision == 1
    old, new = ({t.name: t.rows for t in report(desk.site, "weekly", WEEK, "BUYER", n)} for n in (0, 1))
    assert old["amounts-due"]["to_pay_rs"][0] < new["amounts-due"]["to_pay_rs"][0]
    assert new["reasons"].select("kind", "reason").rows() == [("correction", f"Corrected in release 0.2.0: {REASON}")]


@pytest.mark.parametrize(
    ("release", "explains", "tampered"),
    [("0.2.0", True, True), ("0.2.0", False, False), ("0.1.0", True, False)],
    ids=["the run was altered", "it is about other blocks", "the run already had it"],
)
def test_a_correction_excuses_no_other_difference(desk, upgrade, release, explains, tampered):
    upgrade(DEVIATION, doubled, Correction(release, REASON, lambda before, after: explains))
    if tampered:
        desk.query("update run_lines set amount_paise = amount_paise + 1")
    assert examine_statements(desk.site)[NUMBER].differing == ["deviation 2025-07-28: amounts"]
