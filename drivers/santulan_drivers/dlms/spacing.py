"""Finds rows that are not as long as the meter's period says, as after a change of period or of the clock."""

from collections.abc import Sequence
from datetime import datetime, timedelta

from santulan_drivers.polled.meter import BLOCK, ist

_SHORTEST_PERIOD = timedelta(minutes=5)
_LONGER_PERIODS = (timedelta(minutes=30), timedelta(minutes=60))


def past_boundary(moment: datetime, period: timedelta) -> timedelta:
    """Periods are counted from the Indian hour, which is the zone of every stamp."""
    return timedelta(0, (moment.minute * 60 + moment.second) % period.seconds)


def wrong_lengths(ends: Sequence[datetime], period: timedelta) -> dict[datetime, str]:
    """Give the reason for each of these sorted row ends that closes a record of another length."""
    present, found = set(ends), {}
    for end in ends:
        if past := past_boundary(end, period):
            # A lone odd stamp in place of the row before it says nothing about the next row.
            if end - past in present or not past % _SHORTEST_PERIOD:
                found[end - past + period] = f"holds only the time since the record that ends at {ist(end)}"
        elif period == BLOCK and end - BLOCK not in present:
            for longer in _LONGER_PERIODS:
                run = [end + n * longer for n in range(3)]
                between = (end + n * BLOCK for n in range(2 * longer // BLOCK) if n * BLOCK % longer)
                if not past_boundary(end, longer) and present.issuperset(run) and present.isdisjoint(between):
                    found |= dict.fromkeys(run, f"is one of a run of records {longer.seconds // 60} minutes apart")
    return found
