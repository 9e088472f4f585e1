"""What the state's meters counted, and the exact totals that follow from it."""

from datetime import date, datetime, time, timedelta
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from santulan_simulators.sheets import BLOCKS_PER_DAY
from santulan_simulators.source import BLOCK, IST, Block
from santulan_simulators.state import layout
from santulan_simulators.state.layout import GRID, ISTS, Meter
from santulan_simulators.state.physics import Chance, Signal, simulate

WH_PER_MW_BLOCK = 24 * 10**6 // BLOCKS_PER_DAY
_METER_ERROR = 0.0004


class Loss(NamedTuple):
    """By Appendix 1 of MERC's order of 2006: gross flows between entities and the grid, and the net import."""

    input_wh: int
    output_wh: int

    @property
    def percent(self) -> Fraction:
        return Fraction(100 * (self.input_wh - self.output_wh), self.input_wh)


def _whole(signal: Signal) -> list[int]:
    return np.rint(signal).astype(np.int64).tolist()  # type: ignore[no-any-return]


class State:
    """A `Source` for `days` days from `first`. Lists hold one value for each block of `starts`.

    The truth is what the main meters counted: each register times CT and PT, rounded to the Wh block by block.
    """

    entities, points = layout.ENTITIES, layout.POINTS

    def __init__(self, first: date, days: int, seed: int = 1, meter_change: datetime | None = None) -> None:
        if days < 1 or seed < 0:
            raise ValueError("a state needs at least one day, and a seed that is not negative")
        self.seed, self.days = seed, [first + timedelta(days=n) for n in range(days)]
        self.start = datetime.combine(first, time(), IST)
        self.end = self.start + timedelta(days=days)
        if meter_change and (not self.start < meter_change < self.end or (meter_change - self.start) % BLOCK):
            raise ValueError("the meter change must fall on a block boundary inside the simulated days")
        self.starts = [self.start + n * BLOCK for n in range(days * BLOCKS_PER_DAY)]
        self.meters = layout.meters(meter_change)
        self._signals = [simulate(seed, day) for day in self.days]
        self.frequency_millihz = [10 * n for n in _whole(100 * np.concatenate([d.frequency_hz for d in self._signals]))]
        self.price_millipaise = [10 * n for n in _whole(100 * np.concatenate([d.price_paise for d in self._signals]))]
        self._record = {meter.meter: self._count(meter) for meter in self.meters}
        self._primary = {point.point: self._primary_wh(point.point) for point in self.points}

    @property
    def meter_names(self) -> list[str]:
        return list(self._record)

    def block(self, meter: str, start: datetime) -> Block | None:
        index, remainder = divmod(start - self.start, BLOCK)
        record = self._record.get(meter, ())
        return record[index] if not remainder and 0 <= index < len(record) else None

    def schedule_wh(self, entity: str) -> list[int]:
        """Schedules are made in hundredths of a MW."""
        return [n * (WH_PER_MW_BLOCK // 100) for n in _whole(100 * self._joined("schedule_mw", entity))]

    def actual_wh(self, entity: str) -> list[int]:
        """Drawal for a buyer, injection for a seller."""
        sign = 1 if {each.entity: each for each in self.entities}[entity].buys else -1
        total = np.zeros(len(self.starts), np.int64)
        for point in self.points:
            forward, reverse = self._primary[point.point]
            total += sign * ((point.to_party == entity) - (point.from_party == entity)) * np.subtract(forward, reverse)
        return total.tolist()

    def loss(self, first: date | None = None, last: date | None = None) -> Loss:
        """Over the simulated days from `first` to `last`, both included. Default: all."""
        begin = max((first - self.days[0]).days, 0) * BLOCKS_PER_DAY if first else 0
        end = max((last - self.days[0]).days + 1, 0) * BLOCKS_PER_DAY if last else None
        input_wh = output_wh = 0
        for point in self.points:
            forward, reverse = (sum(register[begin:end]) for register in self._primary[point.point])
            if point.from_party == ISTS:
                input_wh += forward - reverse
            elif point.to_party == GRID:
                input_wh, output_wh = input_wh + forward, output_wh + reverse
            elif point.from_party == GRID:
                input_wh, output_wh = input_wh + reverse, output_wh + forward
        return Loss(input_wh, output_wh)

    def _joined(self, signal: str, name: str) -> Signal:
        return np.concatenate([getattr(day, signal)[name] for day in self._signals])

    def _count(self, meter: Meter) -> list[Block | None]:
        gain = np.full(len(self.starts), 1000 * WH_PER_MW_BLOCK / float(meter.ct_ratio * meter.pt_ratio))
        if meter.role != "main":
            error = np.concatenate([Chance(self.seed, day, meter.meter).wander(48) for day in self.days])
            gain *= 1 + _METER_ERROR * error
        kept = 1 - float(meter.loss_percent or 0) / 100  # A standby meter is at the line's `to` end.
        active = [self._joined("forward_mw", meter.point) * kept, self._joined("reverse_mw", meter.point) / kept]
        reactive = self._joined("reactive_mvar", meter.point) * meter.polarity
        registers = [*active[:: meter.polarity], np.clip(reactive, 0, None), np.clip(-reactive, 0, None)]
        voltage_v = [10 * n for n in _whole(100 * self._joined("voltage_kv", meter.point))]
        rows = zip(self.starts, *(_whole(r * gain) for r in registers), self.frequency_millihz, voltage_v, strict=True)
        since, until = meter.valid_from or self.start, meter.valid_to or self.end
        return [Block(*row) if since <= row[0] < until else None for row in rows]

    def _primary_wh(self, point: str) -> tuple[list[int], list[int]]:
        """Give the point's forward and reverse energy. Its main meters are listed in the order in which they served."""
        forward: list[int] = []
        reverse: list[int] = []
        for meter in self.meters:
            if meter.point == point and meter.role == "main":
                top, bottom = (Fraction(meter.ct_ratio) * Fraction(meter.pt_ratio) / 1000).as_integer_ratio()
                ours, theirs = (forward, reverse)[:: meter.polarity]
                for block in filter(None, self._record[meter.meter]):
                    ours.append((2 * block.forward_milliwh * top + bottom) // (2 * bottom))
                    theirs.append((2 * block.reverse_milliwh * top + bottom) // (2 * bottom))
        return forward, reverse
