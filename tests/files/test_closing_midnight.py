"""A day of end stamps whose last row says 00:00, but keeps the date of the day that it closes."""

import pytest

from santulan.errors import InvalidFile
from tests.files.published import stamps

MISDATED = [*stamps(1, count=95), "28-07-2025 00:00"]


def sheet(labels):
    return [["Time stamp", "M1 (Wh)"], *([label, number] for number, label in enumerate(labels, 1))]


def energy_by_block(parsed):
    return dict(parsed.rows.select("block", "forward_milliwh").rows())


@pytest.mark.parametrize("options", [{}, {"times": "end"}])
def test_it_is_refused_and_no_block_is_moved(load, options):
    with pytest.raises(InvalidFile) as refused:
        load("readings", sheet(MISDATED), **options)
    assert any(problem.row == 97 and "write 24:00" in problem.cause for problem in refused.value.problems)


def test_the_remedy_loads_each_row_in_its_own_block(load):
    parsed = load("readings", sheet([*MISDATED[:-1], "28-07-2025 24:00"]))
    assert energy_by_block(parsed) == {block: block * 1000 for block in range(1, 97)}


def test_the_operator_may_say_that_the_stamps_are_starts(load):
    assert energy_by_block(load("readings", sheet(MISDATED), times="start"))[1] == 96_000


def test_starts_in_falling_order_are_still_read(load):
    assert energy_by_block(load("readings", sheet(stamps()[::-1])))[1] == 96_000
