from datetime import date, timedelta
from decimal import ROUND_HALF_UP, Decimal

from hypothesis import given
from hypothesis import strategies as st

from santulan.calc.fund.dues import calculate_dues, interest_to_book
from santulan.calc.fund.interest import Terms
from santulan.calc.fund.ledger import Entry, entries_in_force

START = date(2025, 3, 1)


def on(days):
    return START + timedelta(days)


def bill(days, paise, name="deviation/A/R0"):
    terms = Terms("cerc-2024", on(days + 10), Decimal("0.04"), "day")
    return Entry("deviation", "bill", on(days), "N", -paise, name, terms=terms)


def receipt(days, paise, against=None):
    return Entry("deviation", "receipt", on(days), "N", paise, against=against)


def unpaid(entries, days):
    return [debt.unpaid_paise for debt in calculate_dues(entries, on(days)).debts]


def test_a_receipt_meets_the_oldest_bill_unless_it_names_one():
    bills = [bill(0, 500), bill(7, 300, "deviation/B/R0")]
    assert unpaid([*bills, receipt(8, 400)], 8) == [100, 300]
    assert unpaid([*bills, receipt(8, 400, "deviation/B/R0")], 8) == [400, 0]


def test_a_lowering_revision_meets_its_own_week():
    assert unpaid([bill(0, 500), bill(7, 300, "deviation/B/R0"), bill(8, -200, "deviation/B/R1")], 8) == [500, 100]


def test_an_over_payment_meets_the_next_bill():
    entries = [bill(0, 500), receipt(1, 800), bill(7, 1000, "deviation/B/R0")]
    assert calculate_dues(entries, on(6)).credit_paise == 300
    assert unpaid(entries, 7) == [0, 700]


def test_unpaid_interest_bears_none_and_puts_no_later_bill_in_default():
    entries = [bill(0, 10**7), receipt(15, 10**7), bill(20, 10**6, "deviation/B/R0"), receipt(25, 10**6)]
    dues = calculate_dues(entries, on(300))
    assert (dues.owes_paise, [debt.days_late for debt in dues.debts]) == (20_000, [5, 0])


def test_who_has_paid_a_late_bill_and_its_interest_has_nothing_overdue():
    # Five days on Rs 1 lakh are Rs 200. The next bill is out, and is due on day 17.
    entries = [bill(0, 10**7), bill(7, 10**6, "deviation/B/R0"), receipt(15, 10**7 + 20_000)]
    for days in (15, 17):
        dues = calculate_dues(entries, on(days))
        assert (dues.overdue_paise, dues.owes_paise) == (0, 10**6)


def test_a_bill_paid_early_is_not_made_late_by_older_interest():
    entries = [bill(0, 10**7), bill(7, 10**6, "deviation/B/R0"), receipt(15, 10**7), receipt(16, 10**6)]
    dues = calculate_dues(entries, on(18))
    assert (dues.overdue_paise, [debt.days_late for debt in dues.debts]) == (20_000, [5, 0])


def test_interest_paid_under_its_statement_stays_paid_when_the_next_bill_is_late():
    entries = [bill(0, 10**7), bill(7, 10**6, "deviation/B/R0"), receipt(15, 10**7 + 20_000, "deviation/A/R0")]
    (late,) = calculate_dues(entries, on(27)).open
    assert (late.unpaid_paise, late.interest_paise) == (10**6, 4000)


AMOUNTS = st.dictionaries(st.integers(0, 70), st.integers(1, 10**11), max_size=6)


@given(st.integers(1, 10**11), AMOUNTS)
def test_interest_is_that_of_each_nights_overdue_balance(billed, paid):
    nights = (max(billed - sum(paise for day, paise in paid.items() if day <= night), 0) for night in range(10, 80))
    expected = (sum(nights) * Decimal("0.0004")).quantize(1, ROUND_HALF_UP)
    dues = calculate_dues(entries_in_force([bill(0, billed), *(receipt(*each) for each in paid.items())]), on(80))
    assert dues.interest_paise == expected
    assert dues.credit_paise - dues.owes_paise == sum(paid.values()) - billed - expected
    assert not (dues.credit_paise and dues.owes_paise)


@given(AMOUNTS, AMOUNTS, st.sets(st.integers(0, 79), max_size=8))
def test_each_years_interest_is_the_same_whenever_the_job_runs(billed, paid, runs):
    def by_year(days):
        entries = [*(bill(day, paise, f"deviation/{day}/R0") for day, paise in billed.items())]
        entries += [receipt(*each) for each in paid.items()]
        for day in [*sorted(days), 80]:
            booked = interest_to_book(entries_in_force(entries, on(day)), on(day))
            entries += [Entry("deviation", "interest", when, "N", paise) for when, paise in booked]
        assert interest_to_book(entries_in_force(entries), on(80)) == []
        interest = [entry for entry in entries if entry.kind == "interest"]
        return [sum(e.amount_paise for e in interest if (e.date.month == 3) == old) for old in (True, False)]

    assert by_year(runs) == by_year([])


@given(AMOUNTS, AMOUNTS, st.integers(0, 90))
def test_what_is_overdue_is_late_bills_and_interest_less_all_that_was_paid(billed, paid, today):
    def short(night):
        fallen_due = sum(paise for day, paise in billed.items() if day + 10 <= night)
        return fallen_due - sum(paise for day, paise in paid.items() if day <= night)

    entries = [bill(day, paise, f"deviation/{day}/R0") for day, paise in billed.items()]
    dues = calculate_dues(entries_in_force([*entries, *(receipt(*each) for each in paid.items())]), on(today))
    assert dues.overdue_paise == max(short(today - 1) - paid.get(today, 0) + dues.interest_paise, 0)
