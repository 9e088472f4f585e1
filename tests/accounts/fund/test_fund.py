import random
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import date, timedelta
from threading import Barrier

import pytest

from santulan.accounts.fund import operations as acts
from santulan.accounts.fund.jobs import daily
from santulan.accounts.fund.metrics import fund_figures
from santulan.accounts.fund.reports import REPORTS
from santulan.blocks import Period
from santulan.errors import InvalidFile, Refusal
from santulan.store.conflicts import Counts
from tests.support.fund import bill, cells, receive, report, set_clock

LAKH = 10**7
R0 = "deviation/2025-07-28/R0"
BOTH = ["DDO", "Officer in charge"]
LCS = "lc,entity,amount_rs,valid_from,valid_to"


@pytest.fixture
def desk(desk):
    set_clock(desk, "2025-08-20")
    desk.load("entities", "entity,class,rules", *(f"{name},buyer,wberc-2020" for name in ("EAST", "NORTH", "SOUTH")))
    return desk


@pytest.fixture
def billed(desk):
    bill(desk, "2025-07-28", "2025-08-07", {"NORTH": -1_200_000, "SOUTH": 700_000, "EAST": 400_000})
    return desk


def refused(cause, act, *args, **options):
    with pytest.raises(Refusal, match=cause):
        act(*args, **options)


def test_a_statement_carries_its_dues_the_lcs_and_what_was_assumed(billed):
    billed.load("lcs", LCS, "L1,NORTH,400000,2025-01-01,2025-12-31")
    tables = bill(billed, "2025-08-04", "2025-08-15", {"NORTH": "-0.50", "SOUTH": -100_000})
    assert cells(tables["amounts-due"], "entity", "payable_rs", "due_on", "brought_forward_rs", "to_pay_rs") == [
        "NORTH,0.50,2025-08-22,-1200000.00,1200000.50",
        "SOUTH,100000.00,2025-08-22,700000.00,0.00",
    ]
    assert cells(tables["lc"], "entity", "shortfall_rs", "to_draw_rs")[1] == "NORTH,600000.00,400000.00"
    assert cells(tables["assumed-terms"], "key") == ["payment.lc.exempt"]


def test_a_receipt_is_credited_once_and_changed_only_with_a_reason(billed):
    row = "U1,NORTH,2025-08-10,500000"
    assert receive(billed, row, dry_run=True) == Counts(new=1)
    assert receive(billed, row, row) == Counts(new=1, repeated=1)
    assert receive(billed, row) == Counts(repeated=1)
    assert receive(billed, "U1,NORTH,2025-08-10,50000") == Counts(conflicting=1)
    receive(billed, "U1,EAST,2025-08-11,50000", reason="misread")
    assert receive(billed, row) == Counts(repeated=1)
    receive(billed, "U1,EAST,2025-08-11,0", reason="bounced")
    assert report(billed, "ledger", "entry_id", "entity", "amount_rs", "reverses_id", "memo")[3:] == [
        "5,NORTH,500000.00,,",
        "6,NORTH,-500000.00,5,misread",
        "7,EAST,50000.00,,misread",
        "8,EAST,-50000.00,7,bounced",
    ]


def test_unsound_receipts_are_named_and_none_is_booked(billed):
    bill(billed, "2025-07", "2025-08-01", {"MILL": -5}, pack="merc-2016")
    billed.load("lcs", LCS, "L1,NORTH,400000,2025-01-01,2025-12-31")
    acts.draw_lc(billed.site, "NORTH", None, "D1")
    receive(billed, "007 A,NORTH,2025-08-10,1")
    with pytest.raises(InvalidFile) as raised:
        receive(
            billed,
            "U1,NORTH,2025-08-10,1",
            "U2,WEST,2025-08-10,1",
            "U3,NORTH,2025-08-21,1",
            "U4,NORTH,2025-08-10,0",
            "7a,NORTH,2025-08-10,1",
            "D1,NORTH,2025-08-20,400000",
            "U5,NORTH,2025-08-10,1,,deviation/2025-07-21/R0",
            "U6,MILL,2025-08-10,5",
        )
    columns = ["entity", "date", "amount_rs", "reference", "reference", "statement", "book"]
    assert [(problem.row, problem.column) for problem in raised.value.problems] == list(enumerate(columns, 3))
    assert report(billed, "ledger", "kind").count("receipt") == 1


def test_a_payouts_limits(billed):
    def pay(paise, names, reference="P1", entity="SOUTH", **options):
        return acts.pay_out(billed.site, entity, paise, reference, names, **options)

    refused("book holds .* Rs 0.00", pay, LAKH, BOTH)
    receive(billed, "U1,NORTH,2025-08-10,1000000")
    refused("book holds", pay, LAKH, BOTH, on=date(2025, 8, 9))
    refused("SOUTH is owed .* Rs 7,00,000.00", pay, 7 * LAKH + 1, BOTH)
    refused("NORTH is owed .* Rs 0.00", pay, None, BOTH, entity="NORTH")
    refused("transmission book .* Rs 0.00", pay, None, BOTH, book="transmission")
    refused("two different", pay, 5 * LAKH + 1, ["DDO"])
    refused("two different", pay, 5 * LAKH + 1, ["DDO", " ddo "])
    refused("needs a signatory", pay, 1, [])
    refused("blank", pay, 5 * LAKH + 1, ["DDO", " "])
    refused("more than zero", pay, -1, BOTH)
    refused("future", pay, 1, BOTH, on=date(2025, 8, 21))
    refused("WEST is no entity", pay, 1, BOTH, entity="WEST")
    pay(5 * LAKH, ["DDO"])
    refused("booked already", pay, 1, BOTH, "p1")
    refused("Rs 2,00,000.00", pay, 3 * LAKH, BOTH, "P2", on=date(2025, 8, 11))  # The later payout has used the rest.
    assert pay(None, ["DDO"], "P2").amount_paise == -2 * LAKH
    refused("book holds .* Rs 3,00,000.00", pay, None, BOTH, "P3", "EAST", on=date(2025, 8, 11))


@pytest.mark.parametrize(
    ("entities", "cash", "made"), [(["SOUTH"] * 6, 1_200_000, 2), (["SOUTH", "EAST"] * 3, 500_000, 1)]
)
def test_payouts_at_once_take_no_more_than_is_owed_or_held(billed, entities, cash, made):
    receive(billed, f"U1,NORTH,2025-08-10,{cash}")
    start = Barrier(len(entities))

    def pay(number, entity):
        start.wait()
        with suppress(Refusal):
            return acts.pay_out(billed.site, entity, 3 * LAKH, f"P{number}", BOTH)

    with ThreadPoolExecutor(len(entities)) as pool:
        assert len(list(filter(None, pool.map(pay, range(6), entities)))) == made
    assert billed.query("select debit_paise from ledger_balances where account = 'bank'") == [
        (cash * 100 - made * 3 * LAKH,)
    ]


def test_an_lc_is_drawn_only_for_what_is_overdue_and_left(billed):
    site = billed.site
    refused("no LC in force", acts.draw_lc, site, "NORTH", None, "D1")
    billed.load("lcs", LCS, "L1,NORTH,400000,2025-01-01,2025-09-30", "L2,NORTH,1000000,2025-01-01,2025-12-31")
    refused("overdue on 2025-08-14 is Rs 0.00", acts.draw_lc, site, "NORTH", None, "D1", on=date(2025, 8, 14))
    refused("left of LC L1 is Rs 4,00,000.00", acts.draw_lc, site, "NORTH", 5 * LAKH, "D1")
    draws = [acts.draw_lc(site, "NORTH", None, reference) for reference in ("D1", "D2")]
    assert [(draw.against, draw.amount_paise) for draw in draws] == [("L1", 4 * LAKH), ("L2", 8 * LAKH)]
    refused("cannot come before", acts.draw_lc, site, "NORTH", None, "D3", on=date(2025, 8, 16))
    refused("not restored is Rs 8,00,000.00", acts.restore_lc, site, "NORTH", 9 * LAKH, lc="L2")
    restored = acts.restore_lc(site, "NORTH", LAKH, lc="L2")
    assert report(billed, "lc", "held_rs", "drawn_rs", entity="NORTH") == ["300000.00,1100000.00"]
    refused("reverse it first", acts.reverse, site, draws[1].entry_id, "wrong")
    for entry in (restored, draws[1]):
        acts.reverse(site, entry.entry_id, "wrong")
    assert report(billed, "lc", "held_rs", "to_draw_rs", entity="NORTH") == ["1000000.00,800000.00"]
    refused("does not stand", acts.reverse, site, restored.entry_id, "again")
    refused("issue a revision", acts.reverse, site, 1, "no")


def test_one_draw_clears_a_default_and_its_interest_though_the_next_bill_is_out(desk):
    desk.load("lcs", LCS, "L1,NORTH,5000000,2025-01-01,2025-12-31")
    bill(desk, "2025-07-28", "2025-08-05", {"NORTH": -1_000_000}, pack="cerc-2024")
    bill(desk, "2025-08-04", "2025-08-12", {"NORTH": -500_000}, pack="cerc-2024")
    assert acts.draw_lc(desk.site, "NORTH", None, "D1").amount_paise == 100_200_000  # Five days at Rs 400.
    refused("overdue on 2025-08-20 is Rs 0.00", acts.draw_lc, desk.site, "NORTH", None, "D2")
    set_clock(desk, "2025-08-25")
    assert acts.draw_lc(desk.site, "NORTH", None, "D2").amount_paise == 50_060_000  # Three days at Rs 200.


def test_the_lc_in_force_is_restored_before_one_that_has_expired(billed):
    billed.load("lcs", LCS, "OLD,NORTH,400000,2025-01-01,2025-08-17", "NEW,NORTH,1000000,2025-08-18,2026-08-17")
    acts.draw_lc(billed.site, "NORTH", None, "D1", on=date(2025, 8, 16))
    acts.draw_lc(billed.site, "NORTH", None, "D2")
    restored = acts.restore_lc(billed.site, "NORTH", None)
    assert (restored.against, restored.amount_paise) == ("NEW", 8 * LAKH)


def test_an_lc_secures_one_entity(desk):
    first, renewal = "L1,{},1000000,2024-01-01,2024-12-31", "L1,{},1000000,2025-01-01,2025-12-31"
    with pytest.raises(InvalidFile, match="row 3, column entity: LC L1 is NORTH's"):
        desk.load("lcs", LCS, first.format("NORTH"), renewal.format("SOUTH"))
    desk.load("lcs", LCS, first.format("NORTH"))
    with pytest.raises(InvalidFile, match="LC L1 is NORTH's"):
        desk.load("lcs", LCS, renewal.format("SOUTH"))
    desk.load("lcs", LCS, first.format("SOUTH"), renewal.format("SOUTH"), reason="it was SOUTH's all along")
    assert report(desk, "lc", "entity", "held_rs") == ["EAST,0.00", "NORTH,0.00", "SOUTH,1000000.00"]


def test_a_second_dispute_cannot_be_dated_inside_the_first(billed):
    site, book = billed.site, {"book": "deviation"}
    acts.raise_dispute(site, "NORTH", R0, None, "Meter clock", on=date(2025, 8, 10), **book)
    acts.close_dispute(site, "NORTH", R0, "Upheld", on=date(2025, 8, 18), **book)
    refused("cannot come before", acts.raise_dispute, site, "NORTH", R0, LAKH, "CT", on=date(2025, 8, 15), **book)
    acts.raise_dispute(site, "NORTH", R0, LAKH, "CT", on=date(2025, 8, 18), **book)
    assert report(billed, "disputes", "grounds", "outcome") == ["Meter clock,Upheld", "CT,"]


def test_a_dispute_is_recorded_and_leaves_the_bill_due(billed):
    site, book = billed.site, {"book": "deviation"}
    refused("had not billed", acts.raise_dispute, site, "NORTH", "deviation/2025-07-21/R0", None, "Why", **book)
    acts.raise_dispute(site, "NORTH", R0, LAKH, "Meter clock", on=date(2025, 8, 10), **book)
    refused("close it first", acts.raise_dispute, site, "NORTH", R0, LAKH, "Again", **book)
    assert report(billed, "ageing", "late_1_30_rs", "disputed_rs", entity="NORTH") == ["1200000.00,100000.00"]
    acts.close_dispute(site, "NORTH", R0, "Not upheld", **book)
    refused("no dispute open", acts.close_dispute, site, "NORTH", R0, "Again", **book)
    assert report(billed, "disputes", "raised_on", "grounds", "closed_on", "outcome") == [
        "2025-08-10,Meter clock,2025-08-20,Not upheld"
    ]


def test_ageing_bands(desk):
    for rupees, (monday, on) in enumerate(
        [("05-05", "05-14"), ("05-05", "05-15"), ("06-02", "06-14"), ("07-07", "07-14"), ("08-04", "08-13")]
    ):
        bill(desk, f"2025-{monday}", f"2025-{on}", {"NORTH": -(10**rupees)}, revision=rupees)
    # 91, 90, 60, 30 and 0 days late.
    bands = "not_due_rs", "late_1_30_rs", "late_31_60_rs", "late_61_90_rs", "late_over_90_rs"
    assert report(desk, "ageing", *bands) == ["10000.00,1000.00,100.00,10.00,1.00"]


def test_interest_is_booked_once_and_given_back_when_a_payment_comes_to_light(desk):
    bill(desk, "2025-07-28", "2025-08-05", {"NORTH": -100_000}, pack="cerc-2024")
    live = fund_figures(desk.site)
    assert [entry.amount_paise for entry in daily(desk.site)] == [-20_000]  # Five days at Rs 40.
    assert daily(desk.site) == []
    assert (
        fund_figures(desk.site) == live == ({"NORTH": 10_020_000}, dict.fromkeys(["EAST", "NORTH", "SOUTH"], 10 * LAKH))
    )
    assert desk.query("select party, days_late, overdue_paise from fund_dues") == [("NORTH", 5, 10_020_000)]
    receive(desk, "U1,NORTH,2025-08-17,100100")
    assert fund_figures(desk.site).overdue_paise == {}
    assert [entry.amount_paise for entry in daily(desk.site)] == [12_000]
    assert report(desk, "interest", "days_late", "interest_rs", "rate") == ["2,80.00,0.04% a day"]
    assert acts.pay_out(desk.site, "NORTH", None, "P1", ["DDO"]).amount_paise == -2000


def test_the_metrics_equal_the_working_whether_live_or_from_the_day_job(desk):
    desk.load("lcs", LCS, "LN,NORTH,1500000,2025-01-01,2025-12-31", "LS,SOUTH,1000000,2025-01-01,2025-12-31")
    bill(desk, "2025-04-07", "2025-04-17", {"NORTH": -5_000_000})  # It ended before May, so it sizes no LC.
    bill(desk, "2025-06-02", "2025-06-12", {"NORTH": -900_000})
    bill(desk, "2025-07-07", "2025-07-17", {"NORTH": -1_200_000, "SOUTH": 300_000})
    bill(desk, "2025-08-04", "2025-08-14", {"NORTH": -70_000, "EAST": -40_000})  # Due on the 21st.
    bill(desk, "2025-05", "2025-06-05", {"NORTH": -80_000}, pack="merc-2016")  # Due on 5 July.
    receive(desk, "U1,NORTH,2025-04-20,5000000", "U2,NORTH,2025-06-15,900000", "U3,NORTH,2025-07-20,450000.25")
    acts.draw_lc(desk.site, "NORTH", 2 * LAKH, "D1")
    # Overdue: 12,00,000 - 4,50,000.25 - 2,00,000, and 80,000 with two months begun at 1.25%.
    # NORTH must hold 12 + 9 lakh, and holds 15 - 2.
    working = {"NORTH": 54_999_975 + 8_200_000}, {"EAST": 10 * LAKH, "NORTH": 8 * LAKH, "SOUTH": 0}
    assert fund_figures(desk.site) == working
    daily(desk.site)
    assert fund_figures(desk.site) == working
    set_clock(desk, "2025-08-22")
    assert fund_figures(desk.site).overdue_paise == {"NORTH": 63_199_975 + 7_000_000, "EAST": 4_000_000}


def test_the_funds_statement_asks_for_interest_only_where_booking_it_would_help(desk):
    def notes(period):
        return list(REPORTS["fund"](desk.site, period, None)[0].notes)

    bill(desk, "2025-07-07", "2025-07-15", {"NORTH": -100_000}, pack="cerc-2024")  # Rs 40 a day from 25 July.
    assert notes(None) == ["Interest of Rs 1,040.00 is not yet booked: run `santulan fund interest`."]
    daily(desk.site)
    assert notes(None) == []
    assert notes(Period.parse("month", "2025-07")) == [
        "Interest of Rs 240.00 to 2025-07-31 is left out: it is booked under a later date."
    ]
    refused("has not begun", notes, Period.parse("year", "2026-27"))


@pytest.mark.parametrize(("received", "cause"), [("2024-08-05", "before the week"), ("2025-08-21", "in the future")])
def test_a_regional_bill_with_an_impossible_date_is_not_booked(desk, received, cause):
    with pytest.raises(InvalidFile, match=f"column received_on: is {cause}"):
        desk.load("regional-bills", "week,received_on,amount_rs", f"2025-07-28,{received},-90000")
    assert report(desk, "ledger", "kind") == []


def test_the_regional_bill_is_settled_through_the_fund(billed):
    header = "week,received_on,amount_rs"
    billed.load("regional-bills", header, "2025-07-28,2025-08-05,-90000")
    billed.load("regional-bills", header, "2025-07-28,2025-08-05,-100000", reason="revised")
    receive(billed, "U1,NORTH,2025-08-10,1200000")
    assert acts.pay_out(billed.site, "ISTS", None, "P1", ["DDO"]).amount_paise == -LAKH
    assert report(billed, "fund", "head", "closing_rs", table=2) == ["deviation,100000.00", "regional,-100000.00"]


def test_delhis_collections_are_passed_on_in_three_working_days(desk):
    desk.load("holidays", "date", "2025-08-15")
    bill(desk, "2025-07", "2025-08-06", {"MILL": -100_000, "DTL": 80_000, "SLDC": 20_000}, pack="derc-2008")
    assert report(desk, "pass-on", "entity") == []
    receive(desk, "U1,MILL,2025-08-08,25000,transmission", "U2,MILL,2025-08-13,75000,transmission")
    acts.pay_out(desk.site, "DTL", 2_000_000, "P1", ["DDO"], book="transmission", on=date(2025, 8, 13))
    acts.pay_out(desk.site, "SLDC", None, "P2", ["DDO"], book="transmission", on=date(2025, 8, 19))
    assert report(desk, "pass-on", "entity", "due_on", "billed_rs", "unpaid_rs", "interest_rs") == [
        "DTL,2025-08-13,20000.00,0.00,0.00",
        "DTL,2025-08-19,60000.00,60000.00,750.00",
        "SLDC,2025-08-13,5000.00,0.00,62.50",
        "SLDC,2025-08-19,15000.00,0.00,0.00",
    ]


def test_what_is_passed_on_early_is_not_taken_for_an_older_surcharge(desk):
    bill(desk, "2025-07", "2025-08-01", {"MILL": -100_000, "DTL": 100_000}, pack="derc-2008")
    receive(desk, "U1,MILL,2025-08-04,40000,transmission", "U2,MILL,2025-08-19,60000,transmission")
    acts.pay_out(desk.site, "DTL", None, "P1", ["DDO"], book="transmission")
    assert report(desk, "pass-on", "unpaid_rs", "interest_unpaid_rs") == ["0.00,500.00", "0.00,0.00"]


def test_every_report_stands_on_an_empty_ledger_and_refuses_a_stranger(desk):
    for name, make in REPORTS.items():
        assert make(desk.site, None, None)[0].name == name
        refused("WEST is no entity|whole fund", make, desk.site, None, "WEST")


@pytest.mark.parametrize("seed", range(2))
def test_the_books_balance_under_random_acts(desk, seed):
    dice, site, names = random.Random(seed), desk.site, ["EAST", "NORTH", "SOUTH"]
    desk.load("lcs", LCS, *(f"L{name},{name},1000000,2025-01-01,2026-12-31" for name in names))
    made, receipts, billed = [], {}, Counter()
    set_clock(desk, "2026-02-15")
    for step in range(90):
        desk.time += timedelta(dice.randrange(4))
        name, paise, on = dice.choice(names), dice.randrange(1, 8 * LAKH), site.today() - timedelta(dice.randrange(5))
        book, period = dice.choice([("deviation", "2026-01-05")] * 3 + [("transmission", "2026-01")])
        act = dice.choice(
            ["bill", "bill", "receipt", "receipt", "pay", "pay", "draw", "draw", "restore", "reverse", "interest"]
        )
        if act == "bill":
            amounts = {each: dice.randrange(-900_000, 300_000) + 400_000 * n - 300_000 for n, each in enumerate(names)}
            bill(
                desk,
                period,
                str(on),
                amounts,
                pack=dice.choice(["cerc-2024", "wberc-2020"]) if book == "deviation" else "merc-2016",
                revision=step,
            )
            billed.update({(book, each): rupees * 100 for each, rupees in amounts.items()})
        elif act == "receipt":
            reference = f"U{dice.randrange(12)}"  # Some of them correct an earlier one.
            receive(desk, f"{reference},{name},{on},{paise // 100 + 1},{book}", reason="as the bank has it")
            receipts[reference] = book, name, (paise // 100 + 1) * 100
        elif act == "interest":
            daily(site)
        else:
            with suppress(Refusal):
                if act == "pay":
                    made.append(acts.pay_out(site, name, paise // 16, f"P{step}", BOTH, book=book, on=on))
                elif act == "draw":
                    made.append(acts.draw_lc(site, name, None, f"D{step}", on=on))
                elif act == "restore":
                    acts.restore_lc(site, name, None, on=on)
                elif made and acts.reverse(site, made[-1].entry_id, "in error"):
                    made.pop()
    daily(site)
    cash = [*receipts.values(), *((entry.book, entry.party, entry.amount_paise) for entry in made)]
    assert {("payout",), ("lc-draw",), ("interest",)} <= {*desk.query("select kind from ledger_entries")}
    balances = {row[:3]: row[3] for row in desk.query("select * from ledger_balances")}
    interest = Counter(
        {
            key[:2]: key[2]
            for key in desk.query(
                "select book, party, sum(amount_paise) from ledger_entries where kind = 'interest' group by 1, 2"
            )
        }
    )
    ageing = REPORTS["ageing"](site, None, None)[0].rows
    owes = {
        (row["book"], row["entity"]): (row["to_pay_rs"] - row["to_receive_rs"]) * 100
        for row in ageing.iter_rows(named=True)
    }
    for book in ("deviation", "transmission"):
        assert sum(paise for key, paise in balances.items() if key[0] == book) == 0
        assert balances.get((book, "bank", None), 0) == sum(paise for each, _, paise in cash if each == book)
        for name in names:
            paid = sum(paise for *key, paise in cash if key == [book, name])
            expected = -billed[book, name] - paid - interest[book, name]
            assert balances.get((book, "party", name), 0) == expected == owes.get((book, name), 0)
