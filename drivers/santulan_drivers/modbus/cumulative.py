"""Sampling a meter that offers only running totals, and judging whether each rise is possible."""

import hashlib
import logging
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta
from decimal import Decimal
from fractions import Fraction

from pydantic import TypeAdapter

from santulan_drivers.modbus.address import parse_address
from santulan_drivers.modbus.integration import OpenBlock, Sample, Tally, begin
from santulan_drivers.modbus.link import Link
from santulan_drivers.modbus.meter import BLOCK, Layout, ModbusMeter, PolledMeter, Snapshot, ist
from santulan_drivers.modbus.profile import COUNTERS, QUANTITIES, Sampling
from santulan_drivers.readings import Baseline, Batch, Device, Reading

_OVERLOAD = 2  # A real overload must reach validation; only what no plant could carry is refused here.
_REFRESH_SECONDS = 5  # A register may lag the meter's own count by this much.
_COARSE = Fraction(1, 1000)  # Of a block at capacity: half the error allowed to a class 0.2S meter.
_ZERO_PATIENCE = timedelta(hours=1)
_LONGEST_ESTIMATE = timedelta(days=31)
_STATE = TypeAdapter(Tally)

log = logging.getLogger(__name__)


class CumulativeMeter(PolledMeter):
    """Keeps the last good sample as its baseline. Blocks follow the driver's clock; the meter's is only watched."""

    keeps_history = False

    def __init__(
        self, rows: Sequence[ModbusMeter], unit: int, layout: Layout, now: Callable[[], datetime], sampling: Sampling
    ) -> None:
        super().__init__(rows, unit, layout, now)
        self.device = Device(self.name, self._identity())
        self.tally: Tally | None = None
        self._state: str | None = None  # Of the baseline that the sink has, or was last given.
        self._closed: list[Reading] = []  # The blocks counted since then.
        self._sampling, self._window = sampling, timedelta(seconds=sampling.boundary_seconds)
        self._suspect: Sample | None = None  # The first of the latest samples that the baseline cannot explain.
        self._steps = [0] * len(COUNTERS)  # The resolution of each counter, in thousandths.
        self._moduli = [
            layout.live[name].milli(modulus)
            if name in layout.live and (modulus := self.profile.registers[name].modulus)
            else None
            for name in COUNTERS
        ]

    def restore(self, state: str | None) -> None:
        """Count on from the sink's baseline. Call it after `resume`."""
        self._state, self.tally, self._suspect = state, None, None
        if state is None:
            return
        try:
            tally = _STATE.validate_json(state)
        except ValueError:
            log.error("The baseline of %s cannot be read, so the meter starts afresh", self.name)
            return
        superseded = self.cursor and self.cursor >= tally.first_start  # Another device has had the name since.
        if not superseded and tally.last.at < self.now() + BLOCK:  # A wild clock's sample would stall the meter.
            self.tally = tally

    async def visit(self, link: Link, batch: Batch, patience: float | None) -> bool:
        seen = await self.look(link, batch, patience)
        values = tuple(
            None if (count := seen.counts.get(name)) is None else self.layout.live[name].milli(count)
            for name in QUANTITIES
        )
        if None in values[:2]:
            raise link.distrust("the meter gives no active energy")
        self._watch_resolution(seen, batch)
        block = self.tally and self.tally.block
        self._take(Sample(seen.at, values[:4], values[4:]), batch)
        if self.tally and self.tally.block is not block:
            self._hand_over(self.tally, batch)
        return False

    def _identity(self) -> str:
        """It names the counters' registers too, since two sites' profiles of one name may differ."""
        row, registers = self.rows[0], self.profile.registers
        address = parse_address(row.address)
        counters = [registers[name].model_dump_json(exclude_defaults=True) for name in COUNTERS if name in registers]
        digest = hashlib.sha256("".join(counters).encode()).hexdigest()[:8]
        return f"{address.host}:{address.port} unit {self.unit} serial {row.serial or '-'} {row.profile} {digest}"

    def _hand_over(self, tally: Tally, batch: Batch) -> None:
        state = _STATE.dump_json(tally).decode()
        batch.baselines.append(Baseline(self.device, self._state, state, tally.first_start, self._closed))
        self._state, self._closed = state, []

    def _take(self, sample: Sample, batch: Batch) -> None:
        tally = self.tally
        if tally and sample.at <= tally.last.at:
            return
        if not any(sample.totals):
            self.tell_once(batch, "suspect_counter", "every counter reads zero; the sample is not used")
        elif tally is None:
            self._start(sample, batch)
        elif sample.at - tally.last.at > _LONGEST_ESTIMATE:
            self._start_again(tally, sample, batch, "gap")
        elif not (impossible := self._impossible(tally.last, sample)):
            self._count(tally, sample, batch)
        elif self._suspect is None or self._impossible(self._suspect, sample):
            self._suspect = sample
            moves = _moves(tally.last, sample, impossible)
            self.tell_once(batch, "suspect_counter", f"{moves}, which is not possible; the sample is not used")
        elif any(sample.totals[index] for index in impossible) or sample.at - self._suspect.at >= _ZERO_PATIENCE:
            # The counter runs on from its new value, so that value was no misread.
            fell = any((sample.totals[index] or 0) < (tally.last.totals[index] or 0) for index in impossible)
            tally = self._start_again(tally, self._suspect, batch, "reset" if fell else "counter_jump")
            self._count(tally, sample, batch)

    def _start(self, sample: Sample, batch: Batch) -> None:
        self.tally = begin(sample, self._window)
        if self.cursor:
            totals = ", ".join(f"{COUNTERS[index]} {_units(sample.totals[index])}" for index in (0, 1))
            since = f"the energy from {ist(self.cursor + BLOCK)} to {ist(sample.at)}"
            self.tell(batch, "gap", f"no earlier sample was kept, so {since} is in no block; now {totals}")

    def _start_again(self, tally: Tally, sample: Sample, batch: Batch, kind: str) -> Tally:
        """Take a new baseline. What passed between the two is unknown, so those blocks stay missing."""
        moves = f"{_moves(tally.last, sample, (0, 1))} between {ist(tally.last.at)} and {ist(sample.at)}"
        self.tell(batch, kind, f"{moves}; {_left_out(tally.block)}")
        self.tally, self._suspect = begin(sample, self._window), None
        self.tally.block.whole &= self.tally.block.start > tally.block.start
        return self.tally

    def _count(self, tally: Tally, sample: Sample, batch: Batch) -> None:
        self._suspect = None
        self.clear("suspect_counter")
        rises: list[int | None] = []
        for index, (before, after) in enumerate(zip(tally.last.totals, sample.totals, strict=True)):
            rise = None if before is None or after is None else after - before
            if rise is not None and rise < 0:
                rise += self._moduli[index] or 0
                self.tell(batch, "rollover", _moves(tally.last, sample, [index]))
            rises.append(rise)
        for block in tally.add(sample, rises, self._window):
            if self.cursor and block.start <= self.cursor:
                continue
            self.cursor = block.start
            if self.covers(block.start) and block.whole:
                self._closed.append(block.reading(self.name))
            elif self.covers(block.start):
                self.tell(batch, "part_block", _left_out(block))

    def _impossible(self, earlier: Sample, later: Sample) -> list[int]:
        """The counters, by index, that cannot have gone from the one sample to the other."""
        seconds = int((later.at - earlier.at).total_seconds()) + _REFRESH_SECONDS
        most = int(_OVERLOAD * self._capacity_milliwh(later.at, seconds))
        impossible = []
        for index, (before, after) in enumerate(zip(earlier.totals, later.totals, strict=True)):
            if before is None or after is None:
                continue
            rise, modulus = after - before, self._moduli[index]
            # Where the counter could have gone all the way round, a wrap cannot be told from a reset.
            if rise < 0 and modulus and after != 0 and most < modulus:
                rise += modulus
            if not 0 <= rise <= most + self._steps[index]:
                impossible.append(index)
        return impossible

    def _row(self, moment: datetime) -> ModbusMeter:
        return next((row for row in self.rows if row.covers(moment)), self.rows[-1])

    def _capacity_milliwh(self, moment: datetime, seconds: int) -> Fraction:
        """What the meter counts in that time with its point at capacity."""
        row = self._row(moment)
        power_kw = Fraction(self._sampling.rated_kw)
        if row.capacity_kw:
            power_kw = Fraction(row.capacity_kw) / Fraction(row.ratio)
        return power_kw * seconds * 1_000_000 / 3600

    def _watch_resolution(self, seen: Snapshot, batch: Batch) -> None:
        for index, name in enumerate(COUNTERS):
            if (count := seen.counts.get(name)) is not None:
                decoder = self.layout.live[name]
                self._steps[index] = decoder.milli(decoder.step(count))
        step = max(self._steps[:2])
        if step > _COARSE * self._capacity_milliwh(seen.at, BLOCK.seconds):
            primary = _units(round(step * Fraction(self._row(seen.at).ratio)))
            detail = f"energy rises in steps of {primary} Wh after CT and PT, over 0.1% of a block at capacity"
            self.tell_once(batch, "coarse_counter", detail)


def _units(thousandths: int | None) -> str:
    return "nothing" if thousandths is None else str(Decimal(thousandths).scaleb(-3))


def _moves(earlier: Sample, later: Sample, counters: Sequence[int]) -> str:
    return ", ".join(
        f"{COUNTERS[index]} went from {_units(earlier.totals[index])} to {_units(later.totals[index])}"
        for index in counters
    )


def _left_out(block: OpenBlock) -> str:
    counted = f"{_units(block.energy[0])} Wh forward and {_units(block.energy[1])} Wh reverse"
    return f"the block of {ist(block.start)} is not stored: only part of it, {counted}, was counted"
