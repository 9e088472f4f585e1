"""Returned payments, audited years, a short fund, dates of receipt, and the warnings on ordinary slips."""

from datetime import date

import pytest
from hypothesis import given
from hypothesis import strategies as st
from typer.testing import CliRunner

from santulan.accounts.fund import operations
from santulan.accounts.fund.jobs import daily
from santulan.accounts.fund.safeguards import warnings_of
from santulan.blocks import Period
from santulan.calc.fund.shares import Claim, pro_rata
from santulan.cli.main import app
from santulan.errors import InvalidFile, Refusal
from santulan.store.conflicts import Counts
from santulan.workflows.importing import import_files
from santulan.workflows.status import status
from tests.support.fund import bill, cells, receive, report, set_clock

LAKH = 10**7
BOTH = ["DDO", "Officer in charge"]
OLD_YEAR, NEW_YEAR = Period.parse("year", "2025-26"), Period.parse("year", "2026-27")
LCS = "lc,entity,amount_rs,valid_from,valid_to"


@pytest.fixture
def desk(desk):
    set_clock(desk, "2026-07-20")
    desk.load("entities", "entity,class,rules", *(f"{name},buyer,wberc-2020" for name in ("BUY", "G1", "G2")))
    return desk


def audit(desk):
    desk.load("audits", "year_ended,audited_on,submitted_on", "2026-03-31,2026-06-20,2026-07-10")


def lines(desk, topic, *columns, on=None):
    rows = status(desk.site, on and date.fromisoformat(on)).rows.filter(topic=topic)
    return [",".join(map(str, row)) for row in rows.select(columns).iter_rows()]


def warnings(desk, *rows):
    path = desk.file("receipts", "reference,entity,date,amount_rs", *rows)
    return import_files(desk.site, "receipts", [path]).warnings


def test_a_returned_payment_is_an_entry_of_its_own_day_and_leaves_the_audited_year_alone(desk):
    bill(desk, "2026-03-16", "2026-03-25", {"BUY": -1_200_000})
    receive(desk, "U1,BUY,2026-03-30,1200000")
    audit(desk)
    with pytest.raises(InvalidFile, match="accounts to 2026-03-31, which are audited"):
        receive(desk, "U1,BUY,2026-03-30,0", reason="returned by the bank")
    assert receive(desk, "U1,BUY,2026-03-30,1200000", "U1-RET,BUY,2026-04-02,-1200000") == Counts(new=1, repeated=1)
    assert receive(desk, "U1-RET,BUY,2026-04-02,-1200000") == Counts(repeated=1)
    assert report(desk, "fund", "item", "amount_rs", period=OLD_YEAR)[-1] == "Closing balance,1200000.00"
    cash = report(desk, "fund", "item", "amount_rs", period=NEW_YEAR)
    assert (cash[2], cash[-1]) == ("Payments returned by the bank,-1200000.00", "Closing balance,0.00")
    assert report(desk, "fund", "date", "why", table=4, period=NEW_YEAR) == ["2026-04-02,Returns receipt U1"]
    assert lines(desk, "payment", "state", "due_on", "amount_rs") == ["late,2026-04-01,1200000.00"]


def test_a_returned_payment_bears_interest_from_the_bills_due_date_but_not_into_an_audited_year(desk):
    bill(desk, "2026-03-02", "2026-03-11", {"BUY": -100_000}, pack="cerc-2024")  # Due on 21 March; Rs 40 a day.
    receive(desk, "U1,BUY,2026-03-26,100000")
    assert [(str(each.date), each.amount_paise) for each in daily(desk.site)] == [("2026-03-31", -5 * 4000)]
    audit(desk)
    receive(desk, "BACK,BUY,2026-04-02,-100000", "U2,BUY,2026-04-10,100000")
    assert [(str(each.date), each.amount_paise) for each in daily(desk.site)] == [("2026-07-20", -15 * 4000)]


def test_a_return_must_fit_one_receipt(desk):
    receive(desk, "A1,BUY,2026-04-01,500", "B2,BUY,2026-04-08,500")
    header = "reference,entity,date,amount_rs,returns"
    for row in (
        "X,BUY,2026-04-09,-500,",
        "X,BUY,2026-04-09,-501,A1",
        "X,G1,2026-04-09,-5,A1",
        "X,BUY,2026-04-07,-5,B2",
    ):
        with pytest.raises(InvalidFile, match="return"):
            desk.load("receipts", header, row)
    desk.load("receipts", header, "X,BUY,2026-04-09,-300,A1")
    with pytest.raises(InvalidFile, match="cannot return A1"):
        desk.load("receipts", header, "Y,BUY,2026-04-10,-300,A1")
    with pytest.raises(InvalidFile, match="cannot return A1"):
        receive(desk, "A1,BUY,2026-04-01,0", reason="never came")
    assert report(desk, "ageing", "to_receive_rs") == ["700.00"]
    desk.load("receipts", header, "X,BUY,2026-04-09,0,A1", reason="it was not returned")
    assert report(desk, "ageing", "to_receive_rs") == ["1000.00"]


def test_nothing_is_booked_into_an_audited_year(desk):
    header, site = "week,received_on,amount_rs", desk.site
    desk.load("regional-bills", header, "2026-03-16,2026-03-24,-90000")
    opening = operations.adjust(site, None, LAKH, "opening", BOTH, book="deviation", on=date(2026, 3, 1))
    audit(desk)
    before = [report(desk, "fund", "item", "amount_rs", table=n, period=OLD_YEAR) for n in (0, 1)]
    for attempt in (
        lambda: operations.adjust(site, "BUY", LAKH, "waiver", BOTH, book="deviation", on=date(2026, 3, 31)),
        lambda: operations.pay_out(site, "ISTS", None, "P1", BOTH, on=date(2026, 3, 30)),
        lambda: operations.reverse(site, opening.entry_id, "wrong"),
        lambda: receive(desk, "U1,BUY,2026-03-31,5"),
        lambda: bill(desk, "2026-03-16", "2026-03-25", {"BUY": -5}),
    ):
        with pytest.raises(Refusal, match="audited"):
            attempt()
    desk.load("regional-bills", header, "2026-03-16,2026-03-24,-100000", reason="revised by the region")
    assert [report(desk, "fund", "item", "amount_rs", table=n, period=OLD_YEAR) for n in (0, 1)] == before
    assert report(desk, "ledger", "date", "amount_rs", entity="ISTS") == ["2026-03-24,90000.00", "2026-07-20,10000.00"]


@pytest.fixture
def short(desk):
    bill(desk, "2026-03-16", "2026-03-25", {"BUY": -1_200_000, "G1": 900_000, "G2": 300_000})
    receive(desk, "U1,BUY,2026-03-30,600000")
    return desk


def test_a_short_fund_is_shared_pro_rata_in_any_order(short):
    assert report(short, "payouts", "entity", "share_rs") == ["G1,450000.00", "G2,150000.00"]
    assert "4,50,000.00" in lines(short, "payout", "detail")[0]
    with pytest.raises(Refusal, match=r"share of G1 is Rs 4,50,000\.00"):
        operations.pay_out(short.site, "G1", None, "P1", BOTH)
    first = operations.pay_out(short.site, "G1", None, "P1", BOTH, share=True)
    assert (first.amount_paise, warnings_of(short.site, first)) == (-450_000_00, [])
    assert report(short, "payouts", "entity", "share_rs") == ["G1,0.00", "G2,150000.00"]
    receive(short, "U2,BUY,2026-07-20,200000")  # Eight lakh of twelve have now come: two thirds each.
    assert report(short, "payouts", "entity", "share_rs") == ["G1,150000.00", "G2,200000.00"]


def test_more_than_a_share_is_warned_of_and_is_refused_once_the_site_confirms_the_rule(short):
    taken = operations.pay_out(short.site, "G1", 6 * LAKH, "P1", BOTH)
    assert "share of G1, which is Rs 4,50,000.00" in warnings_of(short.site, taken)[0]
    operations.reverse(short.site, taken.entry_id, "more than its share")
    rule = '[[rules.payment.short_fund]]\nvalue = "pro-rata"\nbasis = "confirmed"\nclause = "Office order"'
    short.pack("site", f'extends = "wberc-2020"\n{rule}')
    bill(short, "2026-03-23", "2026-04-01", {"BUY": -1}, pack="site")
    with pytest.raises(Refusal, match="more than the pro rata share"):
        operations.pay_out(short.site, "G1", 6 * LAKH, "P2", BOTH)


@given(st.integers(0, 10**9), st.lists(st.tuples(st.integers(1, 10**9), st.integers(0, 10**9)), min_size=1, max_size=6))
def test_shares_use_all_the_cash_and_exceed_no_claim(cash, amounts):
    claims = {str(number): Claim(*claim) for number, claim in enumerate(amounts)}
    shares = pro_rata(cash, claims)
    assert sum(shares.values()) == min(cash, sum(owed for owed, _ in amounts))
    assert all(0 <= shares[party] <= claim.owed_paise for party, claim in claims.items())


@pytest.mark.parametrize("names", [("DDO", "D.D.O."), ("A K Sen", "a.k. sen,"), ("DDO", "..."), ("O'Neil", "O-Neil")])
def test_punctuation_makes_no_second_signatory(desk, names):
    with pytest.raises(Refusal, match=r"same name|no letter"):
        operations.adjust(desk.site, None, 50 * LAKH, "opening", names, book="deviation")


def test_names_that_differ_in_a_vowel_sign_are_two_signatories(desk):
    assert (
        len(operations.adjust(desk.site, None, 50 * LAKH, "opening", ["राम", "रमा"], book="deviation").signatories) == 2
    )


def test_the_command_warns_of_back_dating(desk):
    line = ["--home", str(desk.home), "fund", "adjust", "--amount", "5", "--reason", "interest", "--signed-by", "A"]
    assert "back-dated" in CliRunner().invoke(app, [*line, "--on", "2026-01-05"]).stderr
    done = CliRunner().invoke(app, line)
    assert done.exit_code == 0 and "back-dated" not in done.stderr


def test_a_receipt_that_looks_like_another_is_warned_of_once(desk):
    assert warnings(desk, "UTR-1,BUY,2026-04-01,500", "UTR-2,G1,2026-04-01,500", "UTR-3,BUY,2026-04-08,500") == []
    for row, other in (("NEFT9,BUY,2026-04-02,500", "UTR-1"), ("UTR/2,G1,2026-05-01,500", "UTR-2")):
        assert f"looks like a duplicate of {other}" in warnings(desk, row)[0]
        assert warnings(desk, row) == []
    assert len(warnings(desk, "X1,G2,2026-04-01,7", "X2,G2,2026-04-01,7")) == 1


def test_a_receipt_with_no_book_goes_where_its_bill_is(desk):
    bill(desk, "2026-03", "2026-04-06", {"BUY": -1000, "G1": -1000}, pack="derc-2008")
    bill(desk, "2026-03-16", "2026-03-25", {"G1": -50})
    receive(desk, "U1,BUY,2026-04-09,100,,transmission/2026-03/R0")
    assert "goes to the transmission book" in warnings(desk, "U2,BUY,2026-04-09,900")[0]
    assert "goes to the deviation book" in warnings(desk, "U3,G1,2026-04-09,50")[0]
    assert receive(desk, "U2,BUY,2026-04-09,900") == Counts(repeated=1)  # Though BUY now owes nothing.
    with pytest.raises(InvalidFile, match="give its book as transmission"):
        receive(desk, "U4,G1,2026-04-09,9,deviation,transmission/2026-03/R0")
    assert report(desk, "ageing", "book", "entity", "unpaid_rs", table=1) == ["transmission,G1,1000.00"]


def test_thirty_days_run_from_each_users_receipt_of_the_bill(desk):
    amounts = {"MSEDCL": "-3197008811.21", "BEST": -1000}
    assumed = cells(bill(desk, "2016-07", "2016-08-01", amounts, pack="merc-2016")["assumed-terms"], "key")
    assert "payment.due_delivery_days" in assumed
    receive(desk, "U1,MSEDCL,2016-09-02,3197008811.21,transmission", "U2,BEST,2016-09-02,1000,transmission")
    assert report(desk, "interest", "entity", "interest_rs") == ["BEST,12.50", "MSEDCL,39962610.14"]
    daily(desk.site)
    header = "statement,entity,received_on"
    desk.load("deliveries", header, "transmission/2016-07/R0,MSEDCL,2016-08-03")
    assert report(desk, "interest", "entity", "interest_rs") == ["BEST,12.50"]
    assert report(desk, "ledger", "due_on", entity="MSEDCL")[0] == "2016-09-02"
    assert [each.amount_paise for each in daily(desk.site)] == [3_996_261_014]
    bill(desk, "2026-03-16", "2026-03-25", {"BUY": -5})
    for row, cause in (
        ("transmission/2016-07/R0,BEST,2016-07-31", "not between"),
        ("transmission/2016-07/R0,BUY,2016-08-03", "did not bill"),
        ("deviation/2026-03-16/R0,BUY,2026-03-26", "from the billing date"),
    ):
        with pytest.raises(InvalidFile, match=cause):
            desk.load("deliveries", header, row)


@pytest.mark.parametrize(
    ("replacement", "reminded_of"),
    [
        ("1000000,2026-05-10,2027-05-31", []),
        ("1000000,2026-06-01,2027-05-31", []),
        ("1000000,2026-06-02,2027-05-31", ["2026-05-31"]),
        ("900000,2026-05-10,2027-05-31", ["2026-05-31"]),
        ("1000000,2026-06-01,2026-06-10", ["2026-06-10"]),
    ],
)
def test_an_expiry_is_shown_only_if_it_leaves_too_little_cover(desk, replacement, reminded_of):
    desk.load("lcs", LCS, "OLD,G1,1000000,2026-03-16,2026-05-31", f"NEW,G1,{replacement}")
    assert lines(desk, "lc-expiry", "due_on", on="2026-05-20") == reminded_of


def test_the_commission_is_told_of_each_entity_without_its_lc(desk):
    desk.load("lcs", LCS, "L1,G1,1000000,2026-01-01,2027-01-01", "L2,G2,400000,2026-01-01,2027-01-01")
    assert report(desk, "lc-notice", "entity", "fault", "shortfall_rs") == [
        "BUY,No LC is in force,1000000.00",
        "G2,The LC is too small,600000.00",
    ]
    desk.load("lc-notices", "entity,date,reference", "BUY,2026-07-15,SLDC/12")
    not_told, told = lines(desk, "lc", "detail")
    assert "last told on 2026-07-15" in told and "report lc-notice" in not_told


def test_the_committee_meets_every_two_months_from_the_first_dispute(short):
    assert lines(short, "committee", "due_on") == []
    operations.raise_dispute(
        short.site, "BUY", "deviation/2026-03-16/R0", None, "CT", book="deviation", on=date(2026, 4, 3)
    )
    assert lines(short, "committee", "state", "due_on") == ["due,2026-06-03"]
    short.load("meetings", "date,minutes", "2026-05-29,First meeting")
    assert lines(short, "committee", "due_on") == ["2026-07-29"]
