"""A correction keeps what its file does not mention, and says what it did."""

import os
import pwd
from datetime import date
from decimal import Decimal

import pytest

from santulan.accounts.engine.settle import settle
from santulan.errors import InvalidFile, Refusal
from santulan.site import Site
from santulan.store.conflicts import Counts
from santulan.workflows.accounts import ACCOUNTS
from santulan.workflows.importing import import_files
from santulan.workflows.issue import issue
from santulan.workflows.reports import report
from tests.support.small_site import MONDAY, READINGS, WEEK, load_master, load_week

LOGIN = pwd.getpwuid(os.getuid()).pw_name
CT = "meter,point,role,ct_ratio"


def load(desk, kind, *lines, **options):
    return import_files(desk.site, kind, [desk.file(kind, *lines)], **options)


def values(found):
    return found.rows.drop("kind").rows()


def ratios(desk, meter):
    rows = report(desk.site, "meters", None)[0].rows.filter(meter=meter)
    return rows.select("ct_ratio", "pt_ratio", "loss_percent").rows()


def test_a_column_that_the_file_lacks_is_kept_and_a_blank_cell_clears(desk):
    load_master(desk)
    assert desk.load("meters", CT, "B-STANDBY,P-B,standby,1000") == Counts(repeated=1)
    refused = load(desk, "meters", CT, "B-STANDBY,P-B,standby,250")
    assert values(refused.conflicting) == [("B-STANDBY", "ct_ratio", "1000", "250")]
    done = load(desk, "meters", CT, "B-STANDBY,P-B,standby,250", reason="CT is 250/1")
    assert values(done.corrected) == [("B-STANDBY", "ct_ratio", "1000", "250")] and not done.warnings
    assert "pt_ratio, loss_percent" in done.notes[-1]
    assert ratios(desk, "B-STANDBY") == [(250, 2000, 2)]
    done = load(desk, "meters", "meter,point,role,loss_percent", "B-STANDBY,P-B,standby,", reason="no line")
    assert values(done.corrected) == [("B-STANDBY", "loss_percent", "2", None)]
    assert ratios(desk, "B-STANDBY") == [(250, 2000, None)]


def test_a_row_from_a_new_date_carries_the_absent_columns_forward(desk):
    load_master(desk)
    done = load(desk, "meters", f"{CT},valid_from", "B-MAIN,P-B,main,500,2025-07-30")
    assert values(done.corrected) == [("B-MAIN from 2025-07-30", "ct_ratio", "1000", "500")]
    assert ratios(desk, "B-MAIN") == [(1000, 2000, None), (500, 2000, None)]


def test_a_corrected_schedule_keeps_its_capacity(desk):
    load_master(desk)
    desk.load("schedules", "entity,date,block,schedule_mwh,capacity_mwh", f"SELLER,{MONDAY},1,5,12.5")
    done = load(desk, "schedules", "entity,date,block,schedule_mwh", f"SELLER,{MONDAY},1,6.25", reason="typed")
    assert values(done.corrected) == [("SELLER 2025-07-28 block 1 revision 0", "schedule_mwh", "5", "6.25")]


def test_a_kept_value_that_makes_the_row_invalid_is_refused(desk):
    desk.load("entities", "entity,class,rules", "A,buyer,cerc-2024")
    desk.load("points", "point,from,to", "P,GRID,A")
    desk.load("contracted-energy", "entity,month,contracted_mwh,in_pool", "A,2025-07,5,yes")
    with pytest.raises(InvalidFile, match="contracted_mwh"):
        desk.load("contracted-energy", "entity,month,contracted_mwh", "A,2025-07,", reason="cleared")


def test_a_correction_that_changes_nothing_or_is_hidden_says_so(desk):
    load_master(desk)
    desk.load("meters", f"{CT},pt_ratio,valid_from", "S-CHECK,P-S,check,200,1200,2025-07-28")
    first, second = load(desk, "meters", CT, "S-CHECK,P-S,check,250", reason="CT is 250/1").warnings
    assert "corrected nothing" in first
    assert "a later row hides this row from 2025-07-28, with ct_ratio 200" in second
    assert ratios(desk, "S-CHECK") == [(250, 1200, None), (200, 1200, None)]
    assert "as stored" in load(desk, "meters", CT, "S-CHECK,P-S,check,250", reason="again").warnings[0]
    both = "S-CHECK,P-S,check,300,", "S-CHECK,P-S,check,400,2025-07-28"
    assert load(desk, "meters", f"{CT},valid_from", *both, reason="both rows").warnings == []

    head = "entity,date,block,schedule_mwh,revision"
    assert load(desk, "schedules", head, f"BUYER,{MONDAY},1,5,0", f"BUYER,{MONDAY},1,6,2").warnings == []
    (warning,) = load(desk, "schedules", head, f"BUYER,{MONDAY},1,7,0", reason="typed").warnings
    assert "revision 2 hides it" in warning

    desk.load("prices", "date,block,normal_rate", f"{MONDAY},,400", f"{MONDAY},5,500")
    assert "hide" in load(desk, "prices", "date,normal_rate", f"{MONDAY},410", reason="typed").warnings[0]
    assert load(desk, "prices", "date,block,normal_rate", f"{MONDAY},5,510", reason="typed").warnings == []


def test_a_new_name_that_differs_only_in_case_is_stored_with_a_warning(desk):
    head = "entity,class,rules"
    assert (
        "ABC differs from Abc" in load(desk, "entities", head, "Abc,buyer,cerc-2024", "ABC,buyer,cerc-2024").warnings[0]
    )
    assert "abc differs from" in load(desk, "entities", head, "abc,buyer,cerc-2024").warnings[0]
    assert load(desk, "entities", head, "abc,buyer,cerc-2024", "Abd,buyer,cerc-2024").warnings == []


def test_a_dry_run_and_the_reports_give_old_and_new_values_and_the_issued_week(desk):
    load_week(desk)
    settle(desk.site, ACCOUNTS["deviation"], WEEK)
    issue(desk.site, ACCOUNTS["deviation"], WEEK, date(2025, 8, 14))
    fix, number = (READINGS, f"B-MAIN,{MONDAY},5,130.5,0"), "deviation/2025-07-28/R0"
    changed = [("B-MAIN 2025-07-28 block 5", "forward_wh", "125", "130.5")]
    refused = load(desk, "readings", *fix, dry_run=True)
    assert (values(refused.conflicting), refused.affected) == (changed, [])
    for dry_run in (True, False):
        done = load(desk, "readings", *fix, reason="log\x1b[2Jbook", dry_run=dry_run)
        assert (values(done.corrected), [each.number for each in done.affected]) == (changed, [number])
    assert [table.name for table in done.tables("Imported")] == ["import", "corrections", "statements"]

    # Neither the day after the week, nor a ratio that starts after it, can change its statement.
    assert load(desk, "readings", READINGS, "B-MAIN,2025-08-04,1,1,0", "B-MAIN,2025-07-27,1,1,0").affected == []
    assert load(desk, "schedules", "entity,date,block,schedule_mwh", "BUYER,2025-07-27,1,1").affected == []
    assert load(desk, "meters", f"{CT},valid_from", "B-MAIN,P-B,main,500,2025-08-04").affected == []
    assert len(load(desk, "meters", CT, "B-MAIN,P-B,main,250", reason="CT").affected) == 1
    load(desk, "readings", READINGS, f"B-MAIN,{MONDAY},5,131,0", reason="again")

    logged = report(desk.site, "changes", None)[0].rows
    assert set(logged["login"]) == {LOGIN} and set(logged["by"]) == {"tester"}
    assert logged.drop_nulls("reason").select("reason", "old_and_new", "statements_affected").rows() == [
        ("log [2Jbook", "B-MAIN 2025-07-28 block 5: forward_wh 125 -> 130.5", number),
        ("CT", "B-MAIN: ct_ratio 1000 -> 250", number),
        ("again", "B-MAIN 2025-07-28 block 5: forward_wh 130.5 -> 131", number),
    ]
    assert logged["statements_affected"].count() == 3
    listed = report(desk.site, "corrections", None)[0].rows
    assert list(map(Decimal, listed["new"])) == [Decimal("130.5"), 500, 250, 131]
    assert report(desk.site, "statements", None)[0].rows.select("by", "login").rows() == [("tester", LOGIN)]


@pytest.mark.parametrize("name", [" ", "\u200b", ".", "A\x1b[2J"])
def test_a_name_that_is_blank_or_holds_a_control_character_is_refused(tmp_path, name):
    with pytest.raises(Refusal, match="operator's name"), Site.open(tmp_path, actor=name):
        pass
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(("since", "reason"), [("", "CT is 250/1"), ("2025-07-30", None)])
def test_a_template_s_blank_cells_reset_values_with_a_warning(desk, since, reason):
    load_master(desk)
    header = "meter,point,role,ct_ratio,pt_ratio,loss_percent,valid_from"
    done = load(desk, "meters", header, f"B-STANDBY,P-B,standby,250,,,{since}", reason=reason)
    assert [warning.split(": ")[1].split(". ")[0] for warning in done.warnings] == [
        "pt_ratio goes from 2000 to 1",
        "loss_percent goes from 2 to blank",
    ]


@pytest.mark.parametrize(
    ("kind", "lines", "meant"),
    [
        ("points", ["point,from,to", "P-X,Grid,BUYER"], "GRID"),
        ("meters", ["meter,point,role", "M-X,p-b,check"], "P-B"),
        ("schedules", ["entity,date,block,schedule_mwh", "BUYYER,2025-07-28,1,5"], "BUYER"),
    ],
)
def test_a_misspelt_name_is_refused_with_the_name_that_was_meant(desk, kind, lines, meant):
    load_master(desk)
    with pytest.raises(InvalidFile, match=rf"Did you mean {meant}\?"):
        load(desk, kind, *lines)
