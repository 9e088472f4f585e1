"""Blocks from samples of running totals. The blocks always add up to the rise of the counters."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import NamedTuple

from pydantic import TypeAdapter

from santulan_drivers.counting.freezes import Movement
from santulan_drivers.polled.meter import BLOCK, block_start
from santulan_drivers.readings import Reading

_TICK = timedelta(microseconds=1)
_GRID_MILLIHZ = range(45_000, 55_001)


class Sample(NamedTuple):
    at: datetime
    totals: tuple[int | None, ...]  # Forward and reverse milli-Wh, then forward and reverse milli-varh.
    levels: tuple[int | None, ...]  # Frequency in mHz and voltage in V.
    clock: datetime | None = None  # The meter's own. It shows only whether the values are fresh.
    looks_back: bool = False  # Whether the levels are of the time before the sample, as in a message for each block.

    @property
    def has_signs(self) -> bool:
        """Whether the sample has a value that changes even when no energy flows."""
        return self.clock is not None or self.levels[0] is not None


def plausible_levels(frequency_millihz: int | None, voltage_v: int | None) -> tuple[int | None, int | None]:
    """Blank a frequency that no grid has. A meter that reads 0 Hz and 0 V has measured neither."""
    if frequency_millihz is None or frequency_millihz in _GRID_MILLIHZ:
        return frequency_millihz, voltage_v
    return None, voltage_v or None


@dataclass
class OpenBlock:
    """The block in progress, as far as the last good sample."""

    start: datetime
    whole: bool  # False if sampling began inside it, so that part of its energy is unknown.
    estimated: bool = False
    energy: list[int | None] = field(default_factory=lambda: [0, 0, 0, 0])
    areas: list[int] = field(default_factory=lambda: [0, 0])  # Each level times the ticks for which it held.
    ticks: list[int] = field(default_factory=lambda: [0, 0])

    def reading(self, meter: str) -> Reading:
        forward, reverse, forward_var, reverse_var = self.energy
        assert forward is not None and reverse is not None  # A sample without active energy is never added.
        frequency, voltage = (
            (2 * area + ticks) // (2 * ticks) if ticks else None
            for area, ticks in zip(self.areas, self.ticks, strict=True)
        )
        return Reading(
            meter, self.start, forward, reverse, forward_var, reverse_var, frequency, voltage, self.estimated
        )


@dataclass
class Tally:
    """All that is remembered of a meter's counters from one sample to the next."""

    last: Sample  # The last one that was counted.
    block: OpenBlock
    movement: Movement = field(default_factory=Movement)
    suspect: Sample | None = None  # The first of the latest samples that `last` cannot explain.
    reported: set[str] = field(default_factory=set)  # The kinds of lasting event that have been reported.
    dipped_at: datetime | None = None

    def __post_init__(self) -> None:
        self.movement.moved_at = self.moved_at

    @property
    def moved_at(self) -> datetime:
        return self.movement.moved_at or self.last.at

    @property
    def seen_at(self) -> datetime:
        """The time of the newest sample, counted or not."""
        return max([(self.suspect or self.last).at, *self.movement.withheld[-1:]])

    @property
    def first_start(self) -> datetime:
        """The start of the first whole block that this tally will give."""
        return self.block.start if self.block.whole else self.block.start + BLOCK

    def add(self, sample: Sample, rises: Sequence[int | None], window: timedelta) -> Iterator[OpenBlock]:
        """Share out what the counters rose since the last sample, and yield each block that this closes.

        A sample within `window` after a boundary counts as the boundary. Where there is none, the rise is shared
        by time and the blocks on both sides are estimated.
        """
        end = self.block.start + BLOCK
        if not sample.looks_back:
            self._hold_levels(self.last.levels, min(sample.at, end))
        elif sample.at <= end + window:
            self._hold_levels(sample.levels, min(sample.at, end))
        span, given = (sample.at - self.last.at) // _TICK, 0
        while (boundary := self.block.start + BLOCK) <= sample.at:
            missed = sample.at - boundary > window
            upto = (boundary - self.last.at) // _TICK if missed else span
            self._credit(rises, given, upto, span)
            self.block.estimated |= missed
            yield self.block
            self.block, given = OpenBlock(boundary, whole=True, estimated=missed), upto
        if given < span:
            self._credit(rises, given, span, span)
        self.last = sample

    def _credit(self, rises: Sequence[int | None], since: int, upto: int, span: int) -> None:
        self.block.energy = [
            None if held is None or rise is None else held + rise * upto // span - rise * since // span
            for held, rise in zip(self.block.energy, rises, strict=True)
        ]

    def _hold_levels(self, levels: Sequence[int | None], until: datetime) -> None:
        """A level holds until the next sample, but says nothing of a later block."""
        ticks = (until - self.last.at) // _TICK
        for index, level in enumerate(levels):
            if level is not None:
                self.block.areas[index] += level * ticks
                self.block.ticks[index] += ticks


_STATE = TypeAdapter(Tally)


def dump_tally(tally: Tally) -> str:
    return _STATE.dump_json(tally).decode()


def load_tally(state: str) -> Tally:
    """Raises ValueError."""
    return _STATE.validate_json(state)


def begin(sample: Sample, window: timedelta) -> Tally:
    start = block_start(sample.at)
    return Tally(sample, OpenBlock(start, whole=sample.at - start <= window))
