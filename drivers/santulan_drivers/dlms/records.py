"""Turns a row of the block log into a reading, by the columns and scalers that the meter states."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from math import isqrt

from santulan_drivers.dlms.columns import (
    HERTZ,
    VARH,
    VOLT,
    WH,
    Log,
    Number,
    Scaler,
    Term,
    read_log_shape,
    read_scalers,
    rounded,
    total,
)
from santulan_drivers.dlms.data import Value
from santulan_drivers.dlms.profile import Profile
from santulan_drivers.dlms.session import DATA, PROFILE, Session
from santulan_drivers.polled.faults import BadReply
from santulan_drivers.readings import Reading

UNIT_OF = {"forward_wh": WH, "reverse_wh": WH, "net_wh": WH, "forward_varh": VARH, "reverse_varh": VARH}
UNIT_OF |= {"frequency_hz": HERTZ, "phase_volts": VOLT}
_PERIOD_OBIS = "1.0.0.8.4.255"
_LARGEST_VALUE = 2**63 - 1
_ROOT_3 = Fraction(isqrt(3 * 10**30), 10**15)
# A PT's secondary side has 110 V between lines, and so 63.5 V to neutral.
_SECONDARY_PHASE_MILLIVOLTS, _SECONDARY_LINE_MILLIVOLTS = range(45_000, 85_000), range(85_000, 140_000)
_HIGHEST_SECONDARY_MILLIVOLTS = 1_000_000


@dataclass(frozen=True)
class RecordLayout:
    log: Log
    period: timedelta
    scalers: Mapping[str, Scaler]
    terms: Mapping[str, Sequence[Term]]  # By the profile's key. A quantity that cannot be read has none.
    problems: Sequence[str]  # Why quantities that the meter has cannot be read.

    @property
    def has_running_totals(self) -> bool:
        return any(own and own[0].is_running_total for own in self.terms.values())

    def amount(self, name: str, cells: Sequence[Value], before: Sequence[Value] | None) -> Number | None:
        """Give a quantity in thousandths. A running total needs the row of exactly one period before."""
        terms = self.terms[name]
        value = total(terms, cells)
        if value is None or not terms[0].is_running_total:
            return value
        earlier = total(terms, before) if before else None
        return None if earlier is None else value - earlier

    def reading(
        self,
        meter: str,
        start: datetime,
        cells: Sequence[Value],
        before: Sequence[Value] | None,
        line_volts: Callable[[Sequence[Number | None]], int | None],
    ) -> Reading | None:
        """Return None if the active energy is missing or impossible. Any other such value is only left blank."""
        forward, reverse, forward_varh, reverse_varh, frequency = (
            _possible(self.amount(name, cells, before))
            for name in ("forward_wh", "reverse_wh", "forward_varh", "reverse_varh", "frequency_hz")
        )
        if not (self.terms["forward_wh"] and self.terms["reverse_wh"]):
            if (net := self.amount("net_wh", cells, before)) is None:
                return None
            forward, reverse = (_possible(net), 0) if net >= 0 else (0, _possible(-net))
        if forward is None or reverse is None:
            return None
        voltage = line_volts([total([term], cells) for term in self.terms["phase_volts"]])
        reading = Reading(meter, start, forward, reverse, forward_varh, reverse_varh, frequency or None, voltage)
        return reading.lasting(self.period.seconds // 60)

    def net_disagrees(self, reading: Reading, cells: Sequence[Value], before: Sequence[Value] | None) -> bool:
        """Compare the meter's own net energy with import less export. Its sign is the maker's choice."""
        if (net := self.amount("net_wh", cells, before)) is None:
            return False
        counts = sum(term.thousandths for name in ("forward_wh", "reverse_wh", "net_wh") for term in self.terms[name])
        ours = abs(reading.forward_milliwh - reading.reverse_milliwh)
        return abs(abs(rounded(net)) - ours) > counts + 1 + (reading.forward_milliwh + reading.reverse_milliwh) // 1000


def _possible(value: Number | None) -> int | None:
    return rounded(value) if value is not None and 0 <= value <= _LARGEST_VALUE else None


def primary_line_volts(millivolts: Sequence[Number | None], wires: int | None, pt_ratio: Decimal | int) -> int | None:
    """Turn the phases' voltages into one line voltage. A dead feeder or a lost phase gives no value."""
    live = [value for value in millivolts if value is not None and 0 < value <= _LARGEST_VALUE // 10**6]
    if not live or len(live) < (min(2, len(millivolts)) if wires == 3 else len(millivolts)):
        return None
    mean = Fraction(sum(live), len(live))
    if wires is None:
        if int(mean) not in _SECONDARY_PHASE_MILLIVOLTS and int(mean) not in _SECONDARY_LINE_MILLIVOLTS:
            return None
        wires = 4 if int(mean) in _SECONDARY_PHASE_MILLIVOLTS else 3
    return rounded(mean * _voltage_factor(wires, pt_ratio if mean <= _HIGHEST_SECONDARY_MILLIVOLTS else 1))


@lru_cache(maxsize=256)
def _voltage_factor(wires: int, pt_ratio: Decimal | int) -> Fraction:
    return (_ROOT_3 if wires == 4 else 1) * Fraction(pt_ratio) / 1000


async def read_layout(session: Session, profile: Profile) -> RecordLayout:
    """Read the log's columns, period and scalers. Reprogramming a meter changes them, so each visit reads them."""
    blocks = profile.blocks
    if (log := await read_log_shape(session, blocks.log)) is None:
        raise BadReply(f"the meter has no block log at {blocks.log}, or keeps it from client {profile.client}")
    seconds = await session.get_optional(PROFILE, log.obis, 4) or await session.get_optional(DATA, _PERIOD_OBIS)
    if not isinstance(seconds, int) or seconds < 60 or seconds % 60 or 3600 % seconds:
        raise BadReply(f"the block log's period is {seconds!r:.20} seconds: set the meter to 300 or 900")
    codes = {name: log.choose(getattr(blocks, name)) for name in UNIT_OF if name != "phase_volts"}
    codes["phase_volts"] = [code for code in blocks.phase_volts if code in log.places]
    wanted = [code for own in codes.values() for code in own]
    scalers = await read_scalers(session, log, wanted, blocks.scaler_logs, profile.scalers)
    terms: dict[str, Sequence[Term]] = dict.fromkeys(codes, ())
    problems = []
    for name, own in codes.items():
        try:
            terms[name] = log.terms(own, scalers, UNIT_OF[name])
        except ValueError as error:
            problems.append(str(error))
    if not ((terms["forward_wh"] and terms["reverse_wh"]) or terms["net_wh"]):
        listed = ", ".join(log.places)
        causes = problems or [f"the block log lacks active import or export, and net energy. It has {listed}"]
        raise BadReply(f"{causes[0]}, so no record is read")
    return RecordLayout(log, timedelta(seconds=seconds), scalers, terms, problems)
