"""The rows of a simulated meter's block log, daily log and event logs. Rows are made when asked for, not kept."""

from collections.abc import Iterator
from datetime import datetime, time, timedelta
from math import sqrt

from santulan_simulators.clock import Clock
from santulan_simulators.dlms import encoding
from santulan_simulators.dlms.faults import Faults, Model
from santulan_simulators.source import BLOCK, IST, Block, Source, record

Row = tuple[datetime, list[bytes]]  # Its stamp, and its other cells.

FREQUENCY, VOLTAGES = "1.0.14.27.0.255", ("1.0.32.27.0.255", "1.0.52.27.0.255", "1.0.72.27.0.255")
BLOCK_COLUMNS = (FREQUENCY, *VOLTAGES, *(f"1.0.{c}.29.0.255" for c in (1, 16, 2, 5, 6, 7, 8)))
REACTIVE_HIGH, REACTIVE_LOW = "1.0.94.91.1.255", "1.0.94.91.2.255"
DAILY_COLUMNS = ("1.0.1.8.0.255", "1.0.2.8.0.255", REACTIVE_HIGH, REACTIVE_LOW)
# The highest event code of each log, from log 0.
_LAST_CODES = (50, 100, 150, 200, 250, 300, 350)
_FIRST_TOTAL = 10**9  # What each running total held at the start of the source.
_NOMINAL_VOLTS = (11_000, 33_000, 66_000, 132_000, 220_000, 400_000, 765_000)
_DAY = timedelta(days=1)


def unit_of(code: str) -> int:
    if code in (FREQUENCY, *VOLTAGES):
        return 44 if code == FREQUENCY else 35
    return 30 if code.split(".")[2] in ("1", "2", "16") else 32


def _energies(block: Block) -> dict[str, int | None]:
    """Return the energies by the C field of the OBIS code. Reactive energy is shared between its two quadrants."""
    _, forward, reverse, drawn, given, *_ = block
    second, third = drawn and drawn // 4, given and given // 4
    first, fourth = drawn and drawn - drawn // 4, given and given - given // 4
    return {"1": forward, "2": reverse, "16": forward - reverse, "3": drawn, "4": given} | dict(
        zip("5678", (first, second, third, fourth), strict=True)
    )


class Logs:
    """A record is closed when the meter's own clock passes its end."""

    def __init__(self, name: str, source: Source, clock: Clock, model: Model, faults: Faults) -> None:
        self._name, self._source, self._clock, self._model, self._faults = name, source, clock, model, faults
        self._midnights: list[tuple[datetime, list[int]]] = [(source.start, [_FIRST_TOTAL] * len(DAILY_COLUMNS))]

    @property
    def now(self) -> datetime:
        return self._clock.now() + self._faults.clock_offset

    @property
    def period(self) -> timedelta:
        return timedelta(minutes=self._model.record_minutes)

    @property
    def block_columns(self) -> tuple[str, ...]:
        return self._model.columns or BLOCK_COLUMNS

    def exponent(self, code: str) -> int:
        """Fine enough to carry the source's figures exactly."""
        return -6 if code in VOLTAGES and self._model.pt_ratio != 1 else -3

    def records(self, first: datetime | None, last: datetime | None) -> Iterator[Row]:
        origin, period, model = self._source.start, self.period, self._model
        closed = max(0, (min(self.now, self._source.end) - origin) // period)
        since, shift = max(0, closed - model.depth_days * _DAY // period), period * (model.stamps == "end")
        running = {code: _FIRST_TOTAL for code in self.block_columns if code.split(".")[3] == "8"}
        if not (running or self._faults.stamps):  # Otherwise any record may bear on the range.
            since = max(since, (first - shift - origin) // period) if first else since
            closed = min(closed, (last - shift - origin) // period + 1) if last else closed
        for number in range(0 if running else since, closed):
            start = origin + number * period
            if block := record(self._source, self._name, start, model.record_minutes):
                cells, stamp = self._cells(block, running), self._faults.stamps.get(start, start) + shift
                if number >= since and (first or stamp) <= stamp <= (last or stamp):
                    yield stamp, cells

    def _cells(self, block: Block, running: dict[str, int]) -> list[bytes]:
        energies, model, cells = _energies(block), self._model, []
        for code in self.block_columns:
            if code == FREQUENCY:
                value = block.frequency_millihz
            elif code in VOLTAGES:
                divisor = float(model.pt_ratio) * (sqrt(3) if model.wires == 4 else 1)
                value = block.voltage_v and round(block.voltage_v / divisor * 10 ** -self.exponent(code))
            else:
                value = energies.get(code.split(".")[2], 0)
            if code in running:
                value = running[code] = running[code] + (value or 0)
            cells.append(encoding.float32(value) if model.float32 else encoding.integer(value))
        return cells

    def midnights(self, first: datetime | None, last: datetime | None) -> Iterator[Row]:
        now = min(self.now, self._source.end)
        while (midnight := datetime.combine(self._midnights[-1][0].astimezone(IST) + _DAY, time(), IST)) <= now:
            self._midnights.append((midnight, self._totals_at(midnight, *self._midnights[-1])))
        for stamp, totals in self._midnights:
            if now - self._model.depth_days * _DAY <= stamp <= now and (first or stamp) <= stamp <= (last or stamp):
                yield stamp, [encoding.integer(total) for total in totals]

    def _totals_at(self, midnight: datetime, since: datetime, totals: list[int]) -> list[int]:
        """Net reactive energy counts as high above 103% of the nearest nominal voltage, and as low below 97%."""
        forward, reverse, high, low = totals
        for number in range((midnight - since) // BLOCK):
            if block := self._source.block(self._name, since + number * BLOCK):
                forward, reverse = forward + block.forward_milliwh, reverse + block.reverse_milliwh
                if volts := block.voltage_v:
                    nominal = min(_NOMINAL_VOLTS, key=lambda each: abs(each - volts))
                    net = (block.forward_millivarh or 0) - (block.reverse_millivarh or 0)
                    high, low = high + net * (100 * volts > 103 * nominal), low + net * (100 * volts < 97 * nominal)
        return [forward, reverse, high, low]

    def events(self, log: int) -> Iterator[Row]:
        for moment, code in sorted(self._faults.events):
            if moment <= self.now and sum(code > last for last in _LAST_CODES) == log:
                yield moment, [encoding.integer(code)]
