from datetime import date, timedelta

import pytest

from santulan.blocks import Period
from santulan.calc.fund.calendar import Calendar
from santulan.calc.fund.dues import calculate_dues
from santulan.calc.fund.interest import terms_of
from santulan.calc.fund.ledger import Entry, entries_in_force
from santulan.calc.fund.letters_of_credit import Holder, Letter, position
from santulan.rules.book import RuleBook

LAKH = 10**7
day = date.fromisoformat
CALENDAR = Calendar(RuleBook.shipped(), {})


def weeks(pack, payable_lakh, late=()):
    """Each week is billed on the next Thursday, and paid that day or a month later."""
    entries = []
    for monday, lakh in payable_lakh:
        billed = day(monday) + timedelta(10)
        terms, period = terms_of(CALENDAR, pack, "N", billed), Period.parse("week", monday)
        entries.append(Entry("deviation", "bill", billed, "N", -lakh * LAKH, monday, period=period, terms=terms))
        entries.append(
            Entry("deviation", "receipt", billed + timedelta(30 * (monday in late)), "N", max(lakh, 0) * LAKH)
        )
    return entries


def stand(on, entries=(), letters=(), pack="wberc-2020", entity_class="buyer", since=None):
    entries = entries_in_force(entries, day(on))
    return position(
        CALENDAR, Holder("N", entity_class, pack, since), letters, entries, calculate_dues(entries, day(on)), day(on)
    )


# The week of 28 April ends in May. That of 12 May is revised from 20 lakh to 14.
WEEKS = [
    ("2025-04-07", 30),
    ("2025-04-28", 16),
    ("2025-05-12", 20),
    ("2025-05-12", -6),
    ("2025-06-02", -50),
    ("2025-07-07", 3),
]


@pytest.mark.parametrize(
    ("on", "lakh"),
    [
        ("2025-07-06", 10),
        ("2025-07-07", 46),
        ("2025-08-01", 30),
        ("2025-08-31", 30),
        ("2025-09-01", 10),
        ("2026-01-01", 10),
    ],
)
def test_west_bengal_takes_the_two_highest_weeks_of_three_months(on, lakh):
    assert stand(on, weeks("wberc-2020", WEEKS)).required_paise == lakh * LAKH


def test_the_first_three_months_run_from_an_entitys_first_day():
    assert stand("2025-05-01", weeks("wberc-2020", WEEKS), since=day("2025-02-01")).required_paise == 30 * LAKH


def test_an_embedded_generator_needs_none():
    assert stand("2025-08-01", entity_class="embedded").required_paise == 0


@pytest.mark.parametrize(
    ("late", "on", "lakh"),
    [
        ((), "2026-04-01", 0),
        (["2025-04-07"], "2026-03-31", 0),
        (["2025-04-07"], "2026-04-01", 22),
        (["2025-04-07"], "2027-04-01", 0),
    ],
)
def test_cerc_asks_110_percent_of_the_average_after_a_default(late, on, lakh):
    entries = weeks("cerc-2024", [("2025-04-07", 30), ("2025-08-04", 10), ("2025-09-01", -5)], late)
    assert stand(on, entries, pack="cerc-2024").required_paise == lakh * LAKH


LETTERS = [
    Letter("A", "N", 4 * LAKH, day("2025-01-01"), day("2025-06-30")),
    Letter("A", "N", 7 * LAKH, day("2025-07-01"), day("2025-12-31")),
    Letter("B", "N", 5 * LAKH, day("2025-06-01"), day("2026-05-31")),
    Letter("B", "N", 0, day("2026-02-01"), day("2026-05-31")),
]


@pytest.mark.parametrize(
    ("on", "held", "short", "expires", "expiring"),
    [
        ("2024-12-31", 0, 10, None, False),
        ("2025-06-30", 9, 1, "2025-12-31", False),
        ("2025-07-01", 12, 0, "2025-12-31", False),
        ("2025-12-31", 12, 0, "2025-12-31", True),
        ("2026-01-01", 5, 5, "2026-01-31", True),
        ("2026-02-01", 0, 10, None, False),
    ],
)
def test_letters_are_amended_expire_and_are_cancelled(on, held, short, expires, expiring):
    found = stand(on, letters=LETTERS)
    assert (found.held_paise, found.shortfall_paise) == (held * LAKH, short * LAKH)
    assert (found.expires_on, found.expiring) == (expires and day(expires), expiring)


def test_cerc_gives_three_days_to_restore_what_is_left_of_a_draw():
    def act(kind, on, lakh):
        return Entry("deviation", kind, day(on), "N", lakh * LAKH, against="B")

    acts = [act("lc-draw", "2025-08-01", 1), act("lc-draw", "2025-08-05", 3), act("lc-restore", "2025-08-06", 2)]
    found = stand("2025-08-07", acts, LETTERS, "cerc-2024")
    assert (found.drawn_paise, found.held_paise, found.restore_by) == (2 * LAKH, 10 * LAKH, day("2025-08-08"))
