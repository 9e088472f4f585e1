from datetime import date

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from santulan.calc.fund.calendar import Calendar
from santulan.calc.fund.interest import Terms, interest_on, terms_of
from santulan.errors import Refusal
from santulan.rules.book import RuleBook
from santulan.rules.keys.fund import Deadline

day = date.fromisoformat


def calendar(site_pack="", declared=()):
    return Calendar(RuleBook.shipped({"site": f'extends = "wberc-2020"\n{site_pack}'}), dict(declared))


def rule(key, value):
    return f'[[rules.{key}]]\nvalue = {value}\nbasis = "confirmed"\nclause = "An office order"\n'


@pytest.mark.parametrize(
    ("key", "event", "due"),
    [
        ("readings", "2025-08-03", "2025-08-05"),
        ("weekly_statement", "2025-08-07", "2025-08-12"),
        ("weekly_statement", "2025-08-09", "2025-08-13"),  # It came on a Saturday.
        ("weekly_statement", "2024-02-27", "2024-03-01"),  # The leap day is a working day.
        ("correction", "2024-01-31", "2024-02-29"),
        ("monthly_account", "2025-07-31", "2025-08-14"),
        ("audit", "2025-03-31", "2025-06-30"),
        ("audit_submission", "2025-03-31", "2025-07-31"),
    ],
)
def test_the_codes_deadlines(key, event, due):
    days = calendar()
    assert days.due("site", days.value("site", f"deadline.{key}", day(event)), day(event)) == day(due)


SOME_DAY = st.dates(date(2024, 1, 1), date(2024, 4, 30))


@given(SOME_DAY, st.integers(1, 15), st.sets(SOME_DAY, max_size=30))
def test_working_days_agree_with_numpy(event, count, holidays):
    expected = np.busday_offset(event, count, roll="backward", holidays=sorted(holidays)).item()
    days = calendar(declared=dict.fromkeys(holidays, False))
    assert days.due("wberc-2020", Deadline(working_days=count), event) == expected


def test_second_and_fourth_saturdays_and_a_sunday_that_is_worked():
    off = rule("calendar.off_days", '[{ day = "sunday" }, { day = "saturday", weeks = [2, 4] }]')
    days = calendar(off, {date(2025, 8, 17): True})
    assert [n for n in range(1, 32) if not days.is_working("site", date(2025, 8, n))] == [3, 9, 10, 23, 24, 31]


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("payment.due", "{}", "give months"),
        ("payment.due", "{ days = -1 }", "greater than"),
        ("calendar.off_days", '[{ day = "someday" }]', "monday"),
        (
            "calendar.off_days",
            str([f"{name}day" for name in ("mon", "tues", "wednes", "thurs", "fri", "satur", "sun")])
            .replace("['", "[{day='")
            .replace("', '", "'}, {day='")
            .replace("']", "'}]"),
            "at least one",
        ),
    ],
)
def test_an_unsound_rule_is_refused_by_name(key, value, cause):
    with pytest.raises(Refusal, match=f"{key}.*{cause}"):
        calendar(rule(key, value)).rules.pack("site")


@pytest.mark.parametrize(
    ("pack", "billed", "due"),
    [
        ("wberc-2020", "2024-02-22", "2024-02-29"),
        ("cerc-2019", "2021-03-01", "2021-03-11"),
        ("cerc-2019", "2023-01-10", "2023-01-20"),  # A revision after the pack has ended.
        ("cerc-2024", "2025-03-25", "2025-04-04"),
        ("merc-2006", "2006-11-03", "2006-11-10"),
        ("merc-2006", "2012-05-31", "2012-06-14"),
        ("merc-2006", "2012-06-05", "2012-06-14"),
        ("merc-2006", "2012-12-20", "2013-01-14"),
        ("merc-2016", "2016-08-05", "2016-09-04"),
    ],
)
def test_when_a_bill_falls_due(pack, billed, due):
    assert terms_of(calendar(), pack, "A", day(billed)).due_on == day(due)


@pytest.mark.parametrize(
    ("pack", "billed", "paid", "rupees_on_a_lakh"),
    [
        ("wberc-2020", "2025-01-01", "2025-06-01", 0),
        ("cerc-2024", "2025-01-01", "2025-01-11", 0),
        ("cerc-2024", "2025-01-01", "2025-01-12", 40),
        ("cerc-2024", "2028-02-18", "2028-03-01", 80),  # Over a leap day.
        ("cerc-2019", "2021-01-01", "2021-01-13", 0),
        ("cerc-2019", "2021-01-01", "2021-01-14", 120),
        ("merc-2006", "2007-01-24", "2007-01-31", 0),
        ("merc-2006", "2007-01-24", "2007-02-01", 1250),
        ("merc-2006", "2007-01-24", "2007-02-28", 1250),
        ("merc-2006", "2007-01-24", "2007-03-01", 2500),
        ("merc-2016", "2016-11-15", "2017-01-15", 1250),
        ("merc-2016", "2016-11-15", "2017-01-16", 2500),
    ],
)
def test_interest(pack, billed, paid, rupees_on_a_lakh):
    terms = terms_of(calendar(), pack, "A", day(billed))
    assert interest_on(terms, [(day(paid), 10**7)]) == rupees_on_a_lakh * 100


def test_days_of_grace_may_be_free():
    terms = Terms("site", date(2021, 1, 11), 1, "day", grace_days=2, grace_charged=False)
    assert interest_on(terms, [(date(2021, 1, 14), 100)]) == 1
