"""Judges each sample of a meter's running totals, and counts the good ones into blocks."""

from collections.abc import Sequence
from datetime import datetime, timedelta

from santulan_drivers.counting.bounds import COUNTERS, Bounds, describe_moves, units
from santulan_drivers.counting.freezes import SPARSE
from santulan_drivers.counting.tally import OpenBlock, Sample, Tally, begin
from santulan_drivers.polled.meter import BLOCK, block_start, ist
from santulan_drivers.readings import FROZEN_BLOCK, Event

_ACTIVE = (0, 1)
_LAG_SECONDS = 5  # Any register may lag the meter's own count by this much.
_ZERO_PATIENCE = timedelta(hours=1)
_LONGEST_ESTIMATE = timedelta(days=31)
_TICK = timedelta(microseconds=1)


class Counter:
    """All that lasts from one sample to the next is in `tally`. The owner empties `closed` and `events`."""

    def __init__(self, meter: str, bounds: Bounds, window: timedelta, tally: Tally | None = None) -> None:
        self.meter, self.bounds, self.window, self.tally = meter, bounds, window, tally
        self.closed: list[OpenBlock] = []
        self.events: list[Event] = []

    def take(self, sample: Sample) -> None:
        tally = self.tally
        if tally and sample.at <= tally.seen_at:
            return
        if not any(sample.totals):
            self._tell_once(sample, "suspect_counter", "every counter reads zero; the sample is not used")
        elif tally is None:
            self.tally = begin(sample, self.window)
        elif sample.at - tally.last.at > _LONGEST_ESTIMATE:
            self._start_again(tally, sample, "gap", _ACTIVE)
        else:
            self._judge(tally, self._without_dips(tally, sample))

    def _judge(self, tally: Tally, sample: Sample) -> None:
        if sample[1:] == tally.last[1:] and self._may_be_frozen(tally, sample):
            tally.suspect = None
            tally.movement.withhold(sample.at)
            if tally.movement.surely_frozen and sample.at - tally.last.at > SPARSE:
                detail = f"every value has been the same since {ist(tally.last.at)}; no block is stored from them"
                self._tell_once(sample, "frozen", detail)
        elif impossible := self._impossible(tally, tally.last, sample):
            self._doubt(tally, sample, impossible)
        else:
            if tally.suspect and (patched := self._patched(tally, tally.suspect, sample)):
                self._accept(tally, patched)
            self._accept(tally, sample)

    def _lag_seconds(self, tally: Tally) -> int:
        return _LAG_SECONDS + max(self.bounds.refresh_seconds, tally.movement.refresh_seconds)

    def _impossible(self, tally: Tally, earlier: Sample, later: Sample) -> list[int]:
        return self.bounds.impossible(earlier, later, self._lag_seconds(tally))

    def _may_be_frozen(self, tally: Tally, sample: Sample) -> bool:
        still, interval = sample.at - tally.moved_at, sample.at - tally.seen_at
        step = max(self.bounds.steps[:2])
        overdue = still.total_seconds() > self._lag_seconds(tally)
        return overdue and tally.movement.should_have_changed(still, interval, sample.has_signs, step)

    def _without_dips(self, tally: Tally, sample: Sample) -> Sample:
        """Keep a counter at its highest value through a tiny fall, or while one that was idle reads zero."""
        for index, (before, after) in enumerate(zip(tally.last.totals, sample.totals, strict=True)):
            if before is None or after is None or after >= before:
                continue
            idle = index in _ACTIVE and not tally.movement.running[index]
            if (idle and after == 0) or self.bounds.is_dip(index, before - after, sample.at):
                moves = describe_moves(tally.last, sample, [index])
                self._tell_once(sample, "counter_dip", f"{moves}; it is counted again once it moves on")
                sample = sample._replace(totals=(*sample.totals[:index], before, *sample.totals[index + 1 :]))
                tally.dipped_at = sample.at
        return sample

    def _doubt(self, tally: Tally, sample: Sample, impossible: list[int]) -> None:
        """Set a sample aside until the next one shows whether it was a misread or the counter has moved for good."""
        suspect, last = tally.suspect, tally.last
        if impossible[0] not in _ACTIVE:  # The active energy is good, so it does not wait for long.
            if suspect and min(self._impossible(tally, last, suspect), default=0) not in _ACTIVE:
                self._count_without(tally, suspect, sample)
                return
            if sample.at - tally.seen_at > SPARSE:
                self._count_without(tally, sample, sample)
                return
        if suspect is None or self._impossible(tally, suspect, sample):
            tally.suspect = sample
            if not self._could_be_thaw(tally, sample):
                moves = describe_moves(last, sample, impossible)
                self._tell_once(sample, "suspect_counter", f"{moves}, which is not possible; the sample is not used")
        elif self._could_be_thaw(tally, suspect):
            self._accept(tally, suspect)
            self.take(sample)
        elif any(sample.totals[index] for index in impossible) or sample.at - suspect.at >= _ZERO_PATIENCE:
            self._count_without(tally, suspect, sample)

    def _could_be_thaw(self, tally: Tally, sample: Sample) -> bool:
        return not self._impossible(tally, tally.last._replace(at=tally.moved_at), sample)

    def _patched(self, tally: Tally, suspect: Sample, later: Sample) -> Sample | None:
        """Make a misread sample usable, if it was wrong only in reactive counters or in one that stands still."""
        last, totals = tally.last, list(suspect.totals)
        rises = self.bounds.rises(last, later)
        for index in self._impossible(tally, last, suspect):
            before, rise = last.totals[index], rises[index]
            if before is None or rise is None or (index in _ACTIVE and rise):
                return None
            totals[index] = before + rise * ((suspect.at - last.at) // _TICK) // ((later.at - last.at) // _TICK)
        patched = suspect._replace(totals=tuple(totals))
        return None if self._impossible(tally, patched, later) else patched

    def _count_without(self, tally: Tally, moved: Sample, later: Sample) -> None:
        """Go on from counters that have moved for good. The others lose nothing, unless the main flow is unknown."""
        last = tally.last
        lost = self._impossible(tally, last, moved)
        fell = any((moved.totals[index] or 0) < (last.totals[index] or 0) for index in lost)
        kind, active = "reset" if fell else "counter_jump", [index for index in lost if index in _ACTIVE]
        running, sparse = any(tally.movement.running[index] for index in active), moved.at - last.at > SPARSE
        if len(active) == len(_ACTIVE) or (running and sparse):
            self._start_again(tally, moved, kind, sorted({*_ACTIVE, *lost}))
        else:
            between = f"between {ist(last.at)} and {ist(moved.at)}"
            self._tell(moved.at, kind, f"{describe_moves(last, moved, lost)} {between}; the other counters are used")
            # An active counter is taken to have stood still over its move, and a reactive one is left blank.
            totals = tuple(moved.totals[i] if i in active else None if i in lost else last.totals[i] for i in range(4))
            tally.last = last._replace(totals=totals)
            runs_on = any(later.totals[index] != moved.totals[index] for index in active)
            self._accept(tally, moved, estimated=bool(active) and (running or sparse or runs_on))
        self.take(later)

    def _start_again(self, tally: Tally, sample: Sample, kind: str, counters: Sequence[int]) -> None:
        """Take a new baseline. What passed between the two is unknown, so those blocks stay missing."""
        moves = f"{describe_moves(tally.last, sample, counters)} between {ist(tally.last.at)} and {ist(sample.at)}"
        self._tell(sample.at, kind, f"{moves}; {left_out(tally.block)}")
        self.tally = begin(sample, self.window)
        self.tally.block.whole &= self.tally.block.start > tally.block.start

    def _accept(self, tally: Tally, sample: Sample, *, estimated: bool = False) -> None:
        last, movement = tally.last, tally.movement
        rises = self.bounds.rises(last, sample)
        forward, reverse = rises[0] or 0, rises[1] or 0
        for index, (before, after) in enumerate(zip(last.totals, sample.totals, strict=True)):
            if before is not None and after is not None and after < before:
                self._tell(sample.at, "rollover", describe_moves(last, sample, [index]))
        if forward + reverse and self._is_thaw(tally, sample, forward + reverse):
            rises = self._thaw(tally, sample, rises)
        else:
            for at in movement.withheld:  # The meter was idle after all.
                no_rises = [None if total is None else 0 for total in last.totals]
                self.closed += tally.add(last._replace(at=at), no_rises, self.window)
        tally.block.estimated |= estimated
        self.closed += tally.add(sample, rises, self.window)
        movement.sign_changes = movement.sign_changes + 1 if sample.has_signs and sample[2:] != last[2:] else 0
        movement.withheld, tally.suspect = [], None
        if forward + reverse:
            movement.note_rise(sample.at, forward, reverse)
        elif sample[1:] == last[1:]:
            movement.repeated_at = sample.at
        if tally.reported:
            tally.reported &= {"counter_dip"} if tally.dipped_at == sample.at else set()

    def _is_thaw(self, tally: Tally, sample: Sample, rise: int) -> bool:
        """Say whether the counters had been frozen, and this sample catches up."""
        movement = tally.movement
        previous_at = movement.withheld[-1] if movement.withheld else tally.last.at
        if (previous_at - tally.moved_at).total_seconds() <= self._lag_seconds(tally):
            return False
        if self._impossible(tally, tally.last._replace(at=previous_at), sample):
            return True
        spans = sample.at - tally.moved_at, sample.at - previous_at
        return movement.repeated_at == previous_at and movement.is_catching_up(rise, *spans, max(self.bounds.steps[:2]))

    def _thaw(self, tally: Tally, sample: Sample, rises: list[int | None]) -> list[int | None]:
        """Go back to when the counters last moved, and return the part of each rise that is not in a closed block."""
        since, block, movement = tally.moved_at, tally.block, tally.movement
        interval = sample.at - (movement.withheld[-1] if movement.withheld else tally.last.at)
        detail = f"the counters stood still from {ist(since)} to {ist(sample.at)}, and then caught up"
        if movement.learn_refresh(since, sample.at, interval):
            pace = f"the counters are refreshed only every {movement.refresh_seconds} s, so blocks lag by up to that"
            self._tell(sample.at, "slow_counter", f"{pace}: give the profile sampling.refresh_seconds")
        elif block_start(since) < block_start(sample.at):
            self._tell(since, "frozen", detail)
        if since >= tally.last.at:
            return rises
        tally.last = tally.last._replace(at=max(since, block.start), levels=(None, None))
        if since >= block.start:
            return rises
        for number in range((block.start - block_start(since)) // BLOCK):
            self._tell(block_start(since) + number * BLOCK, FROZEN_BLOCK, detail)
        block.estimated = True
        part, whole = (sample.at - block.start) // _TICK, (sample.at - since) // _TICK
        return [None if rise is None else rise * part // whole for rise in rises]

    def _tell(self, at: datetime, kind: str, detail: str) -> None:
        self.events.append(Event(self.meter, at, kind, detail))

    def _tell_once(self, sample: Sample, kind: str, detail: str) -> None:
        """Report a lasting condition when it begins."""
        if self.tally is None or kind not in self.tally.reported:
            self._tell(sample.at, kind, detail)
        if self.tally:
            self.tally.reported.add(kind)


def left_out(block: OpenBlock) -> str:
    counted = f"{units(block.energy[0])} Wh forward and {units(block.energy[1])} Wh reverse"
    return f"the block of {ist(block.start)} is not stored: only part of it, {counted}, was counted"


def unknown_start(since: datetime, sample: Sample) -> str:
    """Say which energy is in no block because no earlier sample was kept."""
    totals = ", ".join(f"{COUNTERS[index]} {units(sample.totals[index])}" for index in _ACTIVE)
    return (
        f"no earlier sample was kept, so the energy from {ist(since)} to {ist(sample.at)} is in no block; now {totals}"
    )
