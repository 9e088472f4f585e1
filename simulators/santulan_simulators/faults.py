"""Faults that a bench's meters can be given, and the source that the measuring ones distort."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Literal, Self, get_args

from santulan_simulators.source import BLOCK, IST, Block, Source

Kind = Literal[
    "dead", "silent", "stuck", "reversed", "drift", "drop-connections", "duplicates", "bad-payloads", "retained"
]
KINDS: tuple[Kind, ...] = get_args(Kind)
MQTT_ONLY: tuple[Kind, ...] = ("duplicates", "bad-payloads", "retained")
MAX_DRIFT_SECONDS = 86_400


@dataclass(frozen=True)
class Fault:
    """With no meter it strikes all. It lasts from `since` up to `until` on the bench's clock; None is open-ended."""

    kind: Kind
    meter: str | None = None
    since: datetime | None = None
    until: datetime | None = None
    seconds: int = 120  # How far a drifting clock is ahead.

    @classmethod
    def parse(cls, text: str) -> Self:
        """From `KIND[:METER][,since=TIME][,until=TIME][,seconds=N]`. A time with no zone is Indian."""
        head, *extras = (part.strip() for part in text.split(","))
        kind, _, meter = head.partition(":")
        if kind not in KINDS:
            raise ValueError(f"{kind!r} is not a fault: choose from {', '.join(KINDS)}")
        given = {key: value for key, _, value in (extra.partition("=") for extra in extras)}
        try:
            since, until = (_moment(given.pop(key, None)) for key in ("since", "until"))
            seconds = int(given.pop("seconds", cls.seconds))
        except ValueError:
            raise ValueError(f"{text!r}: write times like 2025-07-28T12:00, and whole seconds") from None
        if given:
            raise ValueError(f"{text!r}: after the meter come only since=, until= and seconds=")
        if since and until and until <= since:
            raise ValueError(f"{text!r}: until must come after since")
        if abs(seconds) > MAX_DRIFT_SECONDS:
            raise ValueError(f"{text!r}: a clock can be at most {MAX_DRIFT_SECONDS} seconds out")
        return cls(kind, meter or None, since, until, seconds)


def _moment(text: str | None) -> datetime | None:
    if text is None:
        return None
    moment = datetime.fromisoformat(text)
    return moment if moment.tzinfo else moment.replace(tzinfo=IST)


def active(faults: Sequence[Fault], meter: str, moment: datetime) -> dict[Kind, Fault]:
    return {
        fault.kind: fault
        for fault in faults
        if fault.meter in (None, meter)
        and (fault.since or moment) <= moment
        and not (fault.until and fault.until <= moment)
    }


class FaultySource:
    """What the meters record once they are dead, stuck or wired backwards."""

    def __init__(self, source: Source, faults: Sequence[Fault]) -> None:
        self._source, self._faults = source, faults
        self.start, self.end = source.start, source.end

    def block(self, meter: str, start: datetime) -> Block | None:
        block, faults = self._source.block(meter, start), active(self._faults, meter, start)
        if block is None or "dead" in faults:
            return None
        if "stuck" in faults:
            since = max(faults["stuck"].since or self.start, self.start)
            frozen = self._source.block(meter, since - (since - self.start) % BLOCK)
            block = frozen._replace(start=start) if frozen else block
        if "reversed" in faults:
            _, forward, reverse, forward_reactive, reverse_reactive, *rest = block
            block = Block(start, reverse, forward, reverse_reactive, forward_reactive, *rest)
        return block
