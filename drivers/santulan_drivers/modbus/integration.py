"""Blocks from samples of running totals. The blocks always add up to the rise of the counters."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import NamedTuple

from santulan_drivers.modbus.meter import BLOCK, block_start
from santulan_drivers.readings import Reading

_TICK = timedelta(microseconds=1)


class Sample(NamedTuple):
    at: datetime
    totals: tuple[int | None, ...]  # Forward and reverse milli-Wh, then forward and reverse milli-varh.
    levels: tuple[int | None, ...]  # Frequency in mHz and voltage in V.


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
    last: Sample
    block: OpenBlock

    @property
    def first_start(self) -> datetime:
        """The start of the first whole block that it will give."""
        return self.block.start if self.block.whole else self.block.start + BLOCK

    def add(self, sample: Sample, rises: Sequence[int | None], window: timedelta) -> Iterator[OpenBlock]:
        """Share out what the counters rose since the last sample, and yield each block that this closes.

        A sample within `window` after a boundary stands for the boundary. Where there is none, the rise is shared
        by time and the blocks on both sides are estimated.
        """
        self._hold_levels(min(sample.at, self.block.start + BLOCK))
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

    def _hold_levels(self, until: datetime) -> None:
        """A level holds until the next sample, but says nothing of a later block."""
        ticks = (until - self.last.at) // _TICK
        for index, level in enumerate(self.last.levels):
            if level is not None:
                self.block.areas[index] += level * ticks
                self.block.ticks[index] += ticks


def begin(sample: Sample, window: timedelta) -> Tally:
    start = block_start(sample.at)
    return Tally(sample, OpenBlock(start, whole=sample.at - start <= window))
