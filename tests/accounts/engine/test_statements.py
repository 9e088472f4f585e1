import random
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from datetime import date, datetime

import pytest

from santulan.accounts.deviation import live
from santulan.accounts.deviation.explain import explain
from santulan.accounts.deviation.gaming import LATE_GAMING
from santulan.accounts.deviation.weekly import DEVIATION, under_other_rules
from santulan.accounts.engine.account import Account, NotApplicable, Result
from santulan.accounts.engine.documents import open_document
from santulan.accounts.engine.settle import settle
from santulan.blocks import IST, Period
from santulan.errors import Refusal
from santulan.store import runs
from santulan.workflows import jobs
from santulan.workflows.issue import issue
from santulan.workflows.recompute import recompute_statements
from santulan.workflows.reports import report
from tests.support.small_site import MONDAY, READINGS, TUESDAY, WEEK, load_week

# The buyer over-draws 10 MWh in one block and under-draws 4 in another: Rs 40,000 payable and 16,000 receivable.
DEVIATING = {(MONDAY, 5): 130, (TUESDAY, 7): 123}
SITE_PACK = """
    extends = "wberc-2020"
    [[rules.deviation.daily_limit.buyer_percent]]
    value = {percent}
    from = {since}
    clause = "A site order"
    basis = "text"
"""


def tables(desk, name="weekly", period=WEEK, **options):
    return {table.name: table for table in report(desk.site, name, period, **options)}


def buyer(desk, **options):
    return tables(desk, **options)["weekly"].rows.filter(entity="BUYER").row(0, named=True)


def issued(desk, account=DEVIATION):
    settle(desk.site, account, WEEK)
    return issue(desk.site, account, WEEK).statement


def close_the_month(desk):
    """An energy account with nothing in it: gaming looks only at when one was issued."""
    monthly = Account("energy", "Energy", "month", (), lambda *_: {}, lambda *_: Result())
    settle(desk.site, monthly, Period.of("month", MONDAY))
    issue(desk.site, monthly, Period.of("month", MONDAY))


def correct(desk, day, block, wh, reason="CT fuse"):
    desk.load("readings", READINGS, f"B-MAIN,{day},{block},{wh},0", reason=reason)


def test_the_week_gives_payable_receivable_and_net_against_the_regional_bill(desk):
    load_week(desk, buyer_wh=DEVIATING)
    desk.load("regional-bills", "week,received_on,amount_rs", "2025-07-28,2025-08-12,-20000")
    shown = tables(desk)
    assert shown["weekly"].rows.select("entity", "actual_mwh", "payable_rs", "receivable_rs", "net_rs").rows() == [
        ("BUYER", 168_006, 40_000, 16_000, -24_000),
        ("SELLER", 174_720, 0, 0, 0),
    ]
    assert shown["pool"].rows["amount_rs"].to_list() == [24_000, 0, 24_000, -20_000, 4_000]
    assert "deviation.daily_limit.buyer_percent" in shown["assumed"].rows["key"]
    assert "P-B, P-S" in " ".join(shown["weekly"].notes)


def test_a_week_with_a_missing_block_is_a_draft_that_cannot_be_issued(desk):
    load_week(desk, buyer_wh={(MONDAY, 5): None, (MONDAY, 6): None})
    run = settle(desk.site, DEVIATION, WEEK)
    assert run.gaps[0] == "2 unpriced blocks"
    assert run.gaps[1].startswith("BUYER 2025-07-28 blocks 5-6") and "point P-B: no reading" in run.gaps[1]
    assert tables(desk, "deviation")["blocks"].rows.filter(entity="BUYER", date=MONDAY)["total_rs"][3:7].to_list() == [
        0,
        None,
        None,
        0,
    ]
    with pytest.raises(Refusal, match="incomplete and cannot be issued"):
        issue(desk.site, DEVIATION, WEEK)
    desk.load("readings", READINGS, f"B-CHECK,{MONDAY},5,130,0", f"B-CHECK,{MONDAY},6,125,0")
    assert issued(desk).number == "deviation/2025-07-28/R0"
    assert tables(desk)["quality"].rows.select("meter", "from_block", "to_block", "quality").rows() == [
        ("B-CHECK", 5, 6, "check")
    ]


def test_only_a_draft_that_was_settled_after_the_last_change_is_issued(desk):
    load_week(desk)
    settle(desk.site, DEVIATION, WEEK)
    correct(desk, MONDAY, 1, 126)
    with pytest.raises(Refusal, match="has changed since it was settled"):
        issue(desk.site, DEVIATION, WEEK)
    with pytest.raises(Refusal, match="before the period ends"):
        issue(desk.site, DEVIATION, WEEK, on=TUESDAY)
    assert issue(desk.site, DEVIATION, WEEK, on=date(2025, 8, 14)).statement.issued_on == date(2025, 8, 14)


def test_a_revision_shows_each_difference_with_its_own_reason(desk):
    load_week(desk, buyer_wh=DEVIATING)
    issued(desk)
    correct(desk, MONDAY, 5, 127)
    desk.load("schedules", "entity,date,block,schedule_mwh,revision", f"BUYER,{TUESDAY},7,247,1")
    assert open_document(desk.site, DEVIATION, WEEK).standing == "Draft revision of deviation/2025-07-28/R0, not issued"
    assert (buyer(desk)["net_rs"], buyer(desk, version="issued")["net_rs"]) == (-12_000, -24_000)
    assert issued(desk).revision == 1
    shown = tables(desk, version=1)
    first, second = (
        shown["block-differences"].rows.select("block", "was_rs", "now_rs", "difference_rs", "reason").rows()
    )
    assert first[:4] == (5, -40_000, -16_000, 24_000) and first[4].startswith("actual changed: CT fuse (tester")
    assert second[:4] == (7, 16_000, 4_000, -12_000) and second[4].startswith("schedule changed: late schedules")
    assert shown["differences"].rows.filter(figure="Net Rs").rows() == [("BUYER", "Net Rs", -24_000, -12_000, 12_000)]
    assert buyer(desk, version=0)["net_rs"] == -24_000


def test_data_that_changes_nothing_makes_no_revision(desk):
    load_week(desk)
    first = issued(desk)
    desk.load("readings", READINGS, f"B-CHECK,{MONDAY},1,126,0")
    desk.load("prices", "date,marginal_price", f"{MONDAY},510")
    desk.load("schedules", "entity,date,block,schedule_mwh,revision", f"BUYER,{MONDAY},1,250,1")
    again = issue(desk.site, DEVIATION, WEEK)
    assert (again.new, again.statement) == (False, first)


def test_two_issue_commands_at_once_make_one_statement(desk):
    load_week(desk, buyer_wh=DEVIATING)
    settle(desk.site, DEVIATION, WEEK)
    with ThreadPoolExecutor() as pool:
        done = list(pool.map(lambda _: desk.run("issue", "--week", MONDAY, "--no-files").stdout, range(2)))
    assert sorted(text.split()[-2] for text in done) == ["issued", "unchanged"]
    assert desk.query("select count(*) from statements") == [(1,)]


@pytest.mark.parametrize("seed", [1, 2])
def test_an_original_plus_its_revisions_books_what_a_fresh_calculation_gives(desk, monkeypatch, seed):
    from santulan.accounts.fund import billing

    booked, book = Counter(), billing.book_statement

    def recording(site, connection, ledger, statement, owed):
        for line in owed:
            booked[line.party] += line.amount_paise
        return book(site, connection, ledger, statement, owed)

    monkeypatch.setattr(billing, "book_statement", recording)
    chance, drawn = random.Random(seed), dict(DEVIATING)
    load_week(desk, buyer_wh=drawn)
    issued(desk)
    for _ in range(4):
        day, block, wh = chance.choice(WEEK.days), chance.choice([5, 7, 9]), chance.randrange(112, 139)
        drawn[day, block] = wh
        correct(desk, day, block, wh)
        issued(desk)
    # Every deviation is inside the first limit, so each Wh on the meter is 2 MWh at Rs 4,000.
    assert booked["BUYER"] == sum((125 - wh) * 800_000 for wh in drawn.values())
    assert desk.query("select count(*) from statements")[0][0] > 2


def test_a_statement_recomputes_and_explains_after_readings_master_data_and_the_pack_change(desk):
    desk.pack("ours", SITE_PACK.format(percent=3, since=MONDAY))
    load_week(desk, pack="ours", buyer_wh=DEVIATING)
    issued(desk)
    correct(desk, MONDAY, 5, 127)
    desk.load("meters", "meter,point,role,ct_ratio,pt_ratio", "B-MAIN,P-B,main,1010,2000", reason="ratio test")
    desk.load("entities", "entity,class,rules,valid_from", "BUYER,buyer-re-rich,ours,2025-07-30")
    desk.pack("ours", SITE_PACK.format(percent=0, since=MONDAY))
    assert buyer(desk)["net_rs"] < -1_000_000
    assert recompute_statements(desk.site) == {"deviation/2025-07-28/R0": []}
    then, now = ({t.name: t.rows for t in explain(desk.site, "BUYER", MONDAY, 5, version)} for version in (0, None))
    assert dict(then["charge"].rows())["Total, Rs (+ is receivable)"] == "-40000.00"
    columns = "forward_wh", "ct_ratio", "net_forward_mwh", "reason"
    assert then["readings"].filter(role="main").select(columns).rows() == [(130, 1000, 260, None)]
    assert str(now["readings"].filter(role="main").select(columns).row(0)[2:]) == "(Decimal('256.540000'), 'CT fuse')"
    assert then["schedules"].select("revision", "schedule_mwh", "used").rows() == [(0, 250, True)]


def test_recompute_notices_a_tampered_result(desk):
    load_week(desk, buyer_wh=DEVIATING)
    issued(desk)
    desk.query("update run_lines set amount_paise = amount_paise + 1 returning 1")
    assert recompute_statements(desk.site) == {"deviation/2025-07-28/R0": ["deviation 2025-07-28: amounts"]}


def test_a_rule_that_changes_in_mid_week_applies_from_its_day(desk):
    desk.pack("ours", 'extends = "wberc-2020"')
    load_week(desk, pack="ours", buyer_wh=DEVIATING)
    assert buyer(desk)["daily_limit_rs"] == 0
    desk.pack("ours", SITE_PACK.format(percent=0, since=TUESDAY))
    assert buyer(desk)["daily_limit_rs"] == -3_200  # 0.2 x Tuesday's 16,000, and nothing on Monday's 40,000.


def test_other_rules_show_the_week_without_touching_the_books(desk):
    load_week(desk, buyer_wh=DEVIATING)
    result = under_other_rules(desk.site, WEEK, "cerc-2024")
    assert result.tables[0].rows.filter(entity="BUYER")["net_rs"].item() == -40_000 + 14_400  # Under-drawal earns 90%.
    assert desk.query("select count(*) from runs") == [(0,)]
    with pytest.raises(Refusal, match="cerc-2019 does not cover 2025-07-28"):
        under_other_rules(desk.site, WEEK, "cerc-2019")


def test_an_order_on_gaming_revises_the_week_until_the_monthly_statement_and_is_adjusted_apart_after(desk):
    header = "entity,date,block,order,disallowed_percent"
    load_week(desk, buyer_wh={(TUESDAY, 7): 123, (TUESDAY, 9): 120})
    issued(desk)
    desk.load("gaming", header, f"BUYER,{TUESDAY},7,G-1,100")
    assert (issued(desk).revision, buyer(desk)["net_rs"]) == (1, 40_000)
    with pytest.raises(NotApplicable):
        settle(desk.site, LATE_GAMING, WEEK)

    close_the_month(desk)
    desk.load("gaming", header, f"BUYER,{TUESDAY},9,G-2,25")
    assert not issue(desk.site, DEVIATION, WEEK).new
    statement = issued(desk, LATE_GAMING)
    with desk.site.database.connection() as connection:
        assert runs.lines(connection, statement.run_id) == [("BUYER", "gaming", -1_000_000, "wberc-2020")]

    desk.load("gaming", header, f"BUYER,{TUESDAY},7,G-1,50", reason="on appeal")
    issued(desk, LATE_GAMING)
    for order in ("7,G-1,100", "9,G-2,0"):
        desk.load("gaming", header, f"BUYER,{TUESDAY},{order}", reason="the appeal was decided")
    assert issued(desk, LATE_GAMING).revision == 2
    owed = "select debit_paise from ledger_balances where account = 'party' and party = 'BUYER'"
    assert desk.query(owed) == [(-4_000_000,)]


def test_an_order_on_gaming_that_is_put_back_has_its_adjustment_refunded(desk):
    header = "entity,date,block,order,disallowed_percent"
    load_week(desk, buyer_wh={(TUESDAY, 7): 123})
    desk.load("gaming", header, f"BUYER,{TUESDAY},7,G-1,50")
    issued(desk)
    close_the_month(desk)
    balances = []
    for percent in (100, 50):
        desk.load("gaming", header, f"BUYER,{TUESDAY},7,G-1,{percent}", reason="on appeal")
        issued(desk, LATE_GAMING)
        balances += desk.query("select debit_paise from ledger_balances where account = 'party' and party = 'BUYER'")
    assert balances == [(0,), (-800_000,)]


def test_jobs_catch_up_on_whatever_is_due_or_stale_and_only_on_that(desk):
    load_week(desk, buyer_wh=DEVIATING)
    desk.time = datetime(2025, 7, 30, 0, 5, tzinfo=IST)
    assert jobs.run_job(desk.site, "day").settled == ["daily 2025-07-28", "daily 2025-07-29"]
    assert jobs.run_job(desk.site, "week").settled == []
    desk.time = datetime(2025, 8, 20, tzinfo=IST)
    assert len(jobs.run_job(desk.site, "day").settled) == 5
    assert (jobs.run_job(desk.site, "week").settled, desk.query("select * from statements")) == (
        ["deviation 2025-07-28"],
        [],
    )
    assert jobs.due(desk.site, "day") == jobs.due(desk.site, "week") == []
    correct(desk, TUESDAY, 1, 126)
    assert jobs.run_job(desk.site, "day").settled == ["daily 2025-07-29"]
    assert jobs.run_job(desk.site, "week").settled == ["deviation 2025-07-28"]


def test_automatic_issue_waits_for_a_complete_week_and_issues_it_once(desk):
    desk.configure("[site]\nautomatic_issue = true")
    load_week(desk, buyer_wh={(MONDAY, 5): None})
    assert jobs.run_job(desk.site, "week").issued == []
    desk.load("readings", READINGS, f"B-MAIN,{MONDAY},5,130,0")
    assert jobs.run_job(desk.site, "week").issued == ["deviation/2025-07-28/R0"]
    assert jobs.run_job(desk.site, "week").issued == []


def test_one_refused_day_does_not_hold_up_the_others(desk):
    desk.pack("ours", 'extends = "wberc-2020"\nfrom = 2025-07-29')
    load_week(desk, pack="ours")
    outcome = jobs.run_job(desk.site, "day")
    assert len(outcome.settled) == 6
    assert len(outcome.failed) == 1 and "does not cover 2025-07-28" in outcome.failed[0]


def test_old_replaced_drafts_are_dropped_but_nothing_that_was_issued(desk):
    load_week(desk, buyer_wh=DEVIATING)
    issued(desk)
    for wh in (126, 127):
        correct(desk, MONDAY, 1, wh)
        settle(desk.site, DEVIATION, WEEK)
    assert desk.query("select count(*) from runs") == [(12,)]
    desk.time += 2 * jobs.KEEP_DRAFTS
    for _ in range(2):
        jobs.run_job(desk.site, "day")
    assert desk.query("select count(*) from runs") == [(10,)]
    assert recompute_statements(desk.site) == {"deviation/2025-07-28/R0": []}


@pytest.mark.parametrize(("run", "left"), [(0, 6), (4, 2), (6, 0), (7, 5)])
def test_today_says_how_many_more_blocks_a_run_may_have(desk, run, left):
    load_week(desk, buyer_wh={(MONDAY, block): 130 for block in range(41 - run, 41)})
    desk.time = datetime(2025, 7, 28, 10, 1, tzinfo=IST)
    live.refresh(desk.site)
    columns = "blocks_to_violation, total_paise, unpriced_blocks, cardinality(actual_wh)"
    assert desk.query(f"select {columns} from entity_days where entity = 'BUYER'") == [(left, run * -4_000_000, 0, 40)]


def test_blocks_that_change_places_are_a_revision_though_the_totals_stand(desk):
    load_week(desk, buyer_wh={(MONDAY, 5): 130})
    issued(desk)
    desk.load("readings", READINGS, f"B-MAIN,{MONDAY},5,125,0", f"B-MAIN,{MONDAY},6,130,0", reason="the clock was out")
    assert issued(desk).revision == 1
    assert tables(desk)["block-differences"].rows["difference_rs"].to_list() == [40_000, -40_000]


def test_the_frequency_rate_takes_the_days_average_price_and_says_when_it_borrows_one(desk):
    wednesday = WEEK.days[2]
    load_week(desk, buyer_wh={(day, 1): 130 for day in WEEK.days}, priced_days=[MONDAY])
    halves = {MONDAY: (200, 600), TUESDAY: (500, 700)}
    rows = [f"{day},{block},{pair[block > 48]}" for day, pair in halves.items() for block in range(1, 97)]
    desk.load("prices", "date,block,day_ahead_price", *rows, f"{wednesday},1,100")
    days = tables(desk, "daily", entity="BUYER")["days"].rows
    assert days["base_rs"].to_list() == [-40_000, *[-60_000] * 6]
    assert f"took the last one: {wednesday}, " in " ".join(tables(desk)["weekly"].notes)


def test_energy_of_an_entity_that_has_left_is_listed(desk):
    load_week(desk)
    desk.load(
        "entities",
        "entity,class,rules,valid_from,valid_to",
        f"BUYER,buyer,wberc-2020,{MONDAY},2025-08-02",
        reason="left",
    )
    shown = tables(desk)
    ((entity, day, treatment),) = shown["quality"].rows.select("entity", "date", "treatment").rows()
    assert (entity, day) == ("BUYER", WEEK.last) and treatment.startswith("24000.000000 MWh is not billed")
    assert "is not billed: 2025-08-03" in " ".join(shown["weekly"].notes)


def test_a_day_without_reactive_data_is_missing_where_other_days_have_it(desk):
    load_week(desk)
    rows = (f"B-MAIN,{day},{block},125,0,1,0,220" for day in WEEK.days[1:] for block in range(1, 97))
    desk.load("readings", f"{READINGS},forward_varh,reverse_varh,voltage_kv", *rows, reason="downloaded")
    (gap,) = settle(desk.site, DEVIATION, WEEK).gaps
    assert gap.startswith("BUYER 2025-07-28: reactive charge at point P-B")
