"""One live read of a DLMS meter, laid out for whoever commissions it. Nothing is stored."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from fractions import Fraction
from functools import partial
from typing import NamedTuple

from santulan_drivers.dlms import identity
from santulan_drivers.dlms.columns import UNITS, Number, rounded
from santulan_drivers.dlms.credentials import Secrets
from santulan_drivers.dlms.data import INDIAN_DEVIATIONS, UNSPECIFIED, as_text
from santulan_drivers.dlms.driver import locate
from santulan_drivers.dlms.events import read_event_log
from santulan_drivers.dlms.midnight import DAY, midnight_before, read_midnights
from santulan_drivers.dlms.profile import Profile
from santulan_drivers.dlms.ranges import RangeReader, Row
from santulan_drivers.dlms.records import RecordLayout, primary_line_volts, read_layout
from santulan_drivers.dlms.session import Reader, Session
from santulan_drivers.polled.faults import BadReply
from santulan_drivers.polled.meter import MeterRow, block_start, ist, same_serial

_RECORD_VALUES = ("forward_wh", "reverse_wh", "forward_varh", "reverse_varh", "frequency_hz", "voltage_kv")
_MIDNIGHT_VALUES = ("energy_wh", "reactive_high_varh", "reactive_low_varh")
_SHOWN_EVENTS = 5


class ProbedValue(NamedTuple):
    name: str
    value: str | None
    obis: str | None = None
    scale: str | None = None


@dataclass
class Probe:
    address: str
    serial: str | None = None
    serial_matches: bool | None = None  # None unless both the meter and the meter list have one.
    clock_offset_seconds: int | None = None  # Positive when the meter is ahead.
    values: list[ProbedValue] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


async def probe(
    row: MeterRow,
    profiles: Mapping[str, Profile],
    secrets: Secrets,
    *,
    timeout_seconds: float = 10,
    now: Callable[[], datetime] = lambda: datetime.now(UTC),
) -> Probe:
    """Read the name plate, the clock and the newest records. Raise ValueError for a bad row, or ReadFault."""
    address, name = locate(row, profiles)
    link, profile = address.link(timeout_seconds), profiles[name]
    try:
        async with Reader(row.unit, profile).session(link, secrets.of(row.meter), None) as session:
            visit = _Visit(session, row, profile, Probe(str(address)))
            await visit.name_plate()
            clock = await visit.clock(now)
            for part, read in (("block log", partial(visit.records, clock)), ("event logs", visit.events)):
                try:
                    await read()
                except BadReply as fault:
                    visit.found.notes.append(f"The {part} cannot be read: {fault}.")
            return visit.found
    finally:
        link.close()


def _thousandths(value: Number | None) -> str | None:
    return None if value is None else f"{Decimal(rounded(value)).scaleb(-3):f}"


class _Visit:
    def __init__(self, session: Session, row: MeterRow, profile: Profile, found: Probe) -> None:
        self._session, self._row, self._profile, self.found = session, row, profile, found
        self._ranges = RangeReader(profile.clock.range_deviation, profile.blocks.by_range)
        self._values, self._notes = found.values, found.notes

    async def name_plate(self) -> None:
        for name, obis in identity.NAME_PLATE.items():
            self._values.append(ProbedValue(name, await identity.read_text(self._session, obis), obis))
        self.found.serial = serial = self._values[0].value
        if (expected := self._row.serial) and serial:
            self.found.serial_matches = same_serial(serial, expected)
            if not self.found.serial_matches:
                self._notes.append(
                    f"The serial number is {serial}, not {expected}: the driver will not read this meter."
                )
        if warning := await identity.ratios_counted_twice(self._session, self._row):
            self._notes.append(f"Check the ratios: {warning}.")

    async def clock(self, now: Callable[[], datetime]) -> datetime:
        if (time := await identity.read_clock(self._session, now)) is None:
            self._notes.append("The meter gives no valid time.")
            return now()
        clock, deviation, _ = time.stamp
        self.found.clock_offset_seconds, self._ranges.clock_deviation = time.offset_seconds, deviation
        self._values.append(ProbedValue("clock", ist(clock), "0.0.1.0.0.255"))
        self._values.append(
            ProbedValue("clock_deviation", "unspecified" if deviation == UNSPECIFIED else str(deviation))
        )
        if abs(time.offset_seconds) > self._profile.clock.tolerance_seconds:
            self._notes.append(f"The clock is off by {time.offset_seconds:+d} s: have it set.")
        if deviation not in INDIAN_DEVIATIONS:
            self._notes.append(f"The clock's deviation is {deviation} minutes, and India's is 330: have its zone set.")
        return clock

    async def records(self, clock: datetime) -> None:
        layout = await read_layout(self._session, self._profile)
        self._notes += [f"Left blank: {problem}." for problem in layout.problems]
        self._values.append(ProbedValue("record_minutes", str(layout.period.seconds // 60), layout.log.obis))
        midnight, rows = midnight_before(clock), list[Row]()
        since, last = midnight - DAY - layout.period, block_start(clock) + timedelta(minutes=15)
        while since < last:
            found = await self._ranges.read(self._session, layout.log, layout.period, since, min(since + DAY, last))
            new = [row for row in found.rows if not rows or row.stamp > rows[-1].stamp]
            rows += new
            since = new[-1].stamp if new and new[-1].stamp > since else since + DAY
        if rows:
            await self._newest_record(layout, rows)
        else:
            self._notes.append("The meter has no record since the start of yesterday, by its own clock.")
        await self._midnights(layout, rows, midnight)

    async def _newest_record(self, layout: RecordLayout, rows: list[Row]) -> None:
        row, wires = rows[-1], self._profile.blocks.wires or await identity.read_wires(self._session)
        for place, column in enumerate(layout.log.columns):
            cell, scaler = row.cells[place], layout.scalers.get(column.obis)
            shown = f"{float(cell):.9g}" if isinstance(cell, Fraction) else as_text(cell)
            scale = scaler and f"10^{scaler.exponent} {UNITS.get(scaler.unit or 0, '')}".strip()
            name = next((name for name, terms in layout.terms.items() if place in (t.place for t in terms)), "unused")
            if place == layout.log.clock_place:
                name, shown = "stamp", ist(row.stamp)
            self._values.append(ProbedValue(f"column.{place + 1}.{name}", shown, column.obis, scale))
        start = row.stamp - layout.period * (self._profile.clock.stamps == "end")
        before = rows[-2].cells if len(rows) > 1 and rows[-2].stamp == row.stamp - layout.period else None
        volts = partial(primary_line_volts, wires=wires, pt_ratio=self._row.pt_ratio)
        if (reading := layout.reading(self._row.meter, start, row.cells, before, volts)) is None:
            self._notes.append("The newest record has no valid energy.")
            return
        self._values.append(ProbedValue("record.start", ist(start)))
        self._values += map(ProbedValue, (f"record.{name}" for name in _RECORD_VALUES), map(_thousandths, reading[2:8]))
        if wires is None and layout.terms["phase_volts"]:
            self._notes.append("The meter does not say whether it has three wires or four: set the profile's wires.")

    async def _midnights(self, layout: RecordLayout, rows: list[Row], midnight: datetime) -> None:
        span = midnight - DAY, midnight
        found = await read_midnights(self._session, self._ranges, self._profile, self._row.meter, span, None)
        if not found:
            self._notes.append("The meter gives no registers for the last two midnights.")
            return
        self._values.append(ProbedValue("midnight.date", str(found[-1].date), self._profile.midnight.log))
        names = (f"midnight.{name}" for name in _MIDNIGHT_VALUES)
        self._values += map(ProbedValue, names, map(_thousandths, found[-1][2:]))
        match [registers.energy_milliwh for registers in found]:
            case [int(opening), int(closing)]:
                self._check_stamps(layout, rows, midnight, closing - opening)

    def _check_stamps(self, layout: RecordLayout, rows: list[Row], midnight: datetime, moved: int) -> None:
        """Yesterday's records should add up to its registers. That shows at which end a record is stamped."""
        net, by_stamp = {}, {row.stamp: row.cells for row in rows}
        for stamp, cells in by_stamp.items():
            if reading := layout.reading("", stamp, cells, by_stamp.get(stamp - layout.period), lambda _: None):
                net[stamp] = reading.forward_milliwh - reading.reverse_milliwh
        sums = {}
        for stamps, shift in (("start", 0), ("end", 1)):
            day = [midnight - DAY + (n + shift) * layout.period for n in range(DAY // layout.period)]
            if all(stamp in net for stamp in day):
                sums[stamps] = sum(net[stamp] for stamp in day)
        if (stated := self._profile.clock.stamps) not in sums:
            self._notes.append("Yesterday's records are not complete, so they cannot be compared with the registers.")
            return
        self._values.append(ProbedValue("yesterday.records_wh", _thousandths(sums[stated])))
        self._values.append(ProbedValue("yesterday.registers_wh", _thousandths(moved)))
        best = min(sums, key=lambda stamps: (abs(sums[stamps] - moved), stamps != stated))
        if best != stated:
            self._notes.append(
                f"Yesterday's records fit the registers better if each is stamped at its {best} "
                f'({_thousandths(sums[best])} Wh). If a second day agrees, set the profile\'s clock.stamps to "{best}".'
            )

    async def events(self) -> None:
        events = [e for number in self._profile.events.logs for e in await read_event_log(self._session, number)]
        self._values += [ProbedValue(f"event.{e.kind}", e.detail) for e in sorted(events)[-_SHOWN_EVENTS:]]
