"""One slip at a time in a valid week: each must be refused on import, or stop a strict issue."""

import random
from copy import deepcopy

import pytest

from santulan.accounts.deviation.weekly import DEVIATION
from santulan.accounts.engine.settle import settle
from santulan.workflows.checks import draft_checks
from santulan.workflows.issue import OpenChecks, issue
from tests.support.database import empty_database
from tests.support.desk import open_desk
from tests.support.valid_week import WEDNESDAY, WEEK, load_rows, valid_rows

ONE_DAY, ALL_WEEK = [WEDNESDAY], WEEK.days


def chosen(rows, kind, name, days):
    """An entity's rows. Both its meters share a CT and a PT, so a slip spoils them alike."""
    key = {"entities": "entity", "schedules": "entity", "points": "point"}.get(kind, "meter")
    return [row for row in rows[kind] if row.get(key, name).startswith(name) and row.get("date", WEDNESDAY) in days]


def scale(kind, name, column, factor, days=ALL_WEEK):
    def slip(rows):
        for row in chosen(rows, kind, name, days):
            row[column] *= factor

    return slip


def exchange(kind, name, one, other, days=ALL_WEEK):
    def slip(rows):
        for row in chosen(rows, kind, name, days):
            row[one], row[other] = row[other], row[one]

    return slip


def swap(kind, column, one, other, days=ALL_WEEK):
    def slip(rows):
        for first, second in zip(chosen(rows, kind, one, days), chosen(rows, kind, other, days), strict=True):
            first[column], second[column] = second[column], first[column]

    return slip


def shift(kind, name, column, hours, days):
    def slip(rows):
        own = chosen(rows, kind, name, days)
        values, step = [row[column] for row in own], 4 * hours * len(own) / (96 * len(days))
        for at, row in enumerate(own):
            row[column] = values[(at - int(step)) % len(own)]

    return slip


# Each slip, with words that the checks must use for it.
SLIPS = {
    "CT doubled": (scale("meters", "TOWN", "ct_ratio", 2), "factor of about 2"),
    "CT halved": (scale("meters", "COAL", "ct_ratio", 0.5), "factor of about 2"),
    "CT of 400 for 500": (scale("meters", "COAL", "ct_ratio", 0.8), "0.80 times the schedule"),
    "PT left as 1": (scale("meters", "SUN", "pt_ratio", 1 / 2000), "CT or PT"),
    "polarity reversed": (scale("meters", "TOWN", "polarity", -1), "reversed"),
    "point reversed": (exchange("points", "COAL", "from", "to"), "reversed"),
    "buyer entered as seller": (swap("entities", "class", "TOWN", "COAL"), "reversed"),
    "meters swapped": (swap("meters", "point", "TOWN", "COAL"), "swapped"),
    "readings in kWh": (scale("readings", "COAL", "forward_wh", 0.001, ONE_DAY), "factor of about 1,000"),
    "readings tenfold": (scale("readings", "TOWN", "forward_wh", 10, ONE_DAY), "factor of about 10"),
    "readings doubled": (scale("readings", "COAL", "forward_wh", 2, ONE_DAY), "look at the meter first"),
    "readings of zero": (scale("readings", "TOWN", "forward_wh", 0, ONE_DAY), "dead meter"),
    "solar readings quartered": (scale("readings", "SUN", "forward_wh", 0.25, ONE_DAY), "factor of about 4"),
    "columns exchanged": (exchange("readings", "SUN", "forward_wh", "reverse_wh", ONE_DAY), "reversed"),
    "files swapped": (swap("readings", "forward_wh", "TOWN", "COAL", ONE_DAY), "swapped"),
    "readings in UTC": (shift("readings", "TOWN", "forward_wh", -5.5, ALL_WEEK), "5.5 hours earlier"),
    "solar clock two hours slow": (shift("readings", "SUN", "forward_wh", 2, ONE_DAY), "2.0 hours later"),
    "schedule in MW": (scale("schedules", "TOWN", "schedule_mwh", 4), "MW and MWh"),
    "solar schedule in MW": (scale("schedules", "SUN", "schedule_mwh", 4, ONE_DAY), "MW and MWh"),
    "schedule halved": (scale("schedules", "COAL", "schedule_mwh", 0.5, ONE_DAY), "look at the schedule first"),
    "schedule of zeros": (scale("schedules", "COAL", "schedule_mwh", 0, ONE_DAY), "schedule of zeros"),
    "schedule's sign": (scale("schedules", "COAL", "schedule_mwh", -1), "wrong sign"),
    "schedule three hours late": (shift("schedules", "COAL", "schedule_mwh", 3, ONE_DAY), "3.0 hours earlier"),
    "available capacity in MW": (scale("schedules", "SUN", "capacity_mwh", 4, ONE_DAY), "available capacity"),
    "prices in Rs/MWh": (scale("prices", "", "normal_rate", 10), "Rs/MWh"),
    "a day's price in Rs/kWh": (scale("prices", "", "normal_rate", 0.01, ONE_DAY), "Rs/kWh"),
    "reference rate in Rs/MWh": (scale("prices", "", "reference_rate", 10, ONE_DAY), "Rs/MWh"),
}
SITES = {"bare": False, "equipped": True}


@pytest.fixture(scope="module", params=SITES)
def site_rows(request, tmp_path_factory, server_url):
    """A new bare site, and one with capacities, check meters and an earlier week."""
    equipped = SITES[request.param]
    with empty_database(server_url) as url, open_desk(tmp_path_factory.mktemp("site"), url) as desk:
        rows = valid_rows(capacities=equipped, check_meters=equipped)
        load_rows(desk, rows)
        if equipped:
            earlier = WEEK.previous()
            load_rows(desk, valid_rows(earlier, capacities=True, check_meters=True))
            settle(desk.site, DEVIATION, earlier)
        assert draft_checks(desk.site, DEVIATION, WEEK) == []
        yield desk, rows, equipped, deepcopy(rows)


def test_each_slip_stops_a_strict_issue_and_is_named(site_rows):
    """Each site takes a seeded half of the slips. A slip is imported over the one before, as a correction."""
    desk, valid, equipped, stored = site_rows
    names = random.Random(11).sample(sorted(SLIPS), len(SLIPS))[equipped::2]
    missed = {}
    for name in [*names, None]:
        rows = deepcopy(valid)
        slip, words = SLIPS.get(name, (lambda _: None, None))
        slip(rows)
        changed = {
            kind: [row for row, was in zip(rows[kind], stored[kind], strict=True) if row != was] for kind in rows
        }
        load_rows(desk, {kind: each for kind, each in changed.items() if each}, reason=name or "put right")
        stored = rows
        if settle(desk.site, DEVIATION, WEEK).gaps:  # Blocks beyond a point's capacity are held back.
            assert equipped and name
        elif name is None:
            assert issue(desk.site, DEVIATION, WEEK, strict=True).checks == []
        else:
            with pytest.raises(OpenChecks) as stopped:
                issue(desk.site, DEVIATION, WEEK, strict=True)
            if not any(words in check.detail and check.stake_paise is not None for check in stopped.value.checks):
                missed[name] = str(stopped.value)
    assert missed == {}
