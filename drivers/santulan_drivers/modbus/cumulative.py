"""Samples a meter that offers only running totals."""

import hashlib
import logging
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta
from fractions import Fraction

from santulan_drivers.counting.bounds import COUNTERS, NEGLIGIBLE, Bounds, units
from santulan_drivers.counting.counter import Counter, left_out, unknown_start
from santulan_drivers.counting.tally import Sample, Tally, dump_tally, load_tally, plausible_levels
from santulan_drivers.modbus.address import parse_address
from santulan_drivers.modbus.link import Link
from santulan_drivers.modbus.meter import BLOCK, Layout, ModbusMeter, PolledMeter, Snapshot
from santulan_drivers.modbus.profile import Sampling
from santulan_drivers.readings import Baseline, Batch, Device, Reading

log = logging.getLogger(__name__)


class CumulativeMeter(PolledMeter):
    """Keeps the last good sample as its baseline. Blocks follow the driver's clock; the meter's is only watched."""

    keeps_history = False

    def __init__(
        self, rows: Sequence[ModbusMeter], unit: int, layout: Layout, now: Callable[[], datetime], sampling: Sampling
    ) -> None:
        super().__init__(rows, unit, layout, now)
        self.device = Device(self.name, self._identity())
        self._state: str | None = None  # Of the baseline that the sink has, or was last given.
        self._closed: list[Reading] = []  # The blocks counted since then.
        self._sampling = sampling
        self._bounds = Bounds(self._capacity_kw, refresh_seconds=sampling.refresh_seconds)
        self._counter = Counter(self.name, self._bounds, timedelta(seconds=sampling.boundary_seconds))

    @property
    def tally(self) -> Tally | None:
        return self._counter.tally

    def restore(self, state: str | None) -> None:
        """Count on from the sink's baseline. Call it after `resume`."""
        self._state, self._counter.tally = state, None
        if state is None:
            return
        try:
            tally = load_tally(state)
        except ValueError:
            log.error("The baseline of %s cannot be read, so the meter starts afresh", self.name)
            return
        superseded = self.cursor and self.cursor >= tally.first_start  # Another device has had the name since.
        if not superseded and tally.seen_at < self.now() + BLOCK:  # A wild clock's sample would stall the meter.
            self._counter.tally = tally

    async def visit(self, link: Link, batch: Batch, patience: float | None) -> bool:
        seen = await self.look(link, batch, patience)
        values = self.layout.live_quantities.values(seen.counts, self.row(seen.at).pt_ratio)
        if None in values[:2]:
            raise link.distrust("the meter gives no active energy")
        self._watch_resolution(seen, batch)
        sample = Sample(seen.at, tuple(values[:4]), plausible_levels(*values[4:]), seen.clock)
        block = self.tally and self.tally.block
        self._counter.take(sample)
        if self.tally and block is None and self.cursor:
            self.tell(batch, "gap", unknown_start(self.cursor + BLOCK, sample))
        self._collect(batch)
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

    def _collect(self, batch: Batch) -> None:
        """Take the counter's new events and blocks."""
        for event in self._counter.events:
            if self.tally:
                batch.events.append(event)
            else:
                self.tell_once(batch, event.kind, event.detail)
        for block in self._counter.closed:
            if self.cursor and block.start <= self.cursor:
                continue
            self.cursor = block.start
            if self.covers(block.start) and block.whole:
                self._closed.append(block.reading(self.name))
            elif self.covers(block.start):
                self.tell(batch, "part_block", left_out(block))
        self._counter.events, self._counter.closed = [], []

    def _hand_over(self, tally: Tally, batch: Batch) -> None:
        state = dump_tally(tally)
        batch.baselines.append(Baseline(self.device, self._state, state, tally.first_start, self._closed))
        self._state, self._closed = state, []

    def _capacity_kw(self, moment: datetime) -> Fraction:
        row = self.row(moment)
        if row.capacity_kw:
            return Fraction(row.capacity_kw) / Fraction(row.ratio)
        return Fraction(self._sampling.rated_kw)

    def _watch_resolution(self, seen: Snapshot, batch: Batch) -> None:
        self._bounds.steps, self._bounds.moduli = self.layout.live_quantities.steps_and_moduli(seen.counts)
        step = max(self._bounds.steps[:2])
        if step > NEGLIGIBLE * (self._bounds.capacity_milliwh(seen.at, BLOCK.seconds) or 0):
            primary = units(round(step * Fraction(self.row(seen.at).ratio)))
            detail = f"energy rises in steps of {primary} Wh after CT and PT, over 0.1% of a block at capacity"
            self.tell_once(batch, "coarse_counter", detail)
