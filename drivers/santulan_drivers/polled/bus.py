"""One bus: whose turn it is, how long to wait for each, and when to save."""

import asyncio
import contextlib
import logging
import time
from collections import deque
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from datetime import datetime
from typing import Literal, get_args

from santulan_drivers.polled.address import BusAddress
from santulan_drivers.polled.backoff import Backoff
from santulan_drivers.polled.faults import ReadFault, Unreachable
from santulan_drivers.polled.meter import BLOCK, BusMeter, MeterRow, block_start
from santulan_drivers.readings import Batch, SinkUnavailable

Outcome = Literal["ok", "partial", "unreachable", "sink_unavailable"]
OUTCOMES: tuple[Outcome, ...] = get_args(Outcome)
OnPoll = Callable[[str, float, Outcome], None]  # Called with the bus, the seconds taken and the outcome.
Spellings = dict[str, list[MeterRow]]  # A bus's rows, by the framing and speed with which they write its address.

_FIRST_ROUND_SECONDS = 25  # Shared among a bus's meters, so that newly dead ones cannot delay the rest by more.
_SAVE_AFTER_SECONDS = 5
_SAVE_AFTER_ROWS = 500
_UNSAVED_ROWS_A_METER = 96
_SINK_RETRY_SECONDS = 5
_LONGEST_RECONNECT_SECONDS = 15
_WAKE_SECONDS = (1, 20, 40)  # After a boundary. The later two are only for meters that had not yet closed the block.

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Terms:
    """What all the buses of a driver share."""

    now: Callable[[], datetime]
    poll_seconds: float
    timeout_seconds: float
    resume: Callable[[], Awaitable[None]]  # Gives every new meter its cursor and baseline.
    save: Callable[[Batch], Awaitable[None]]
    on_poll: OnPoll | None


class Bus:
    """Owns the link. What it has read stays with it, and is offered again, until the sink has taken it."""

    def __init__(self, address: BusAddress, terms: Terms) -> None:
        self.meters: list[BusMeter] = []
        self.link, self._parse_address = address.link(terms.timeout_seconds), address.parse
        self._terms, self._name = terms, str(address)
        self._spellings: Spellings = {}
        self._unsaved, self._saved_at, self._sink_down = Batch(), 0.0, False
        self._backoff = Backoff(_LONGEST_RECONNECT_SECONDS, terms.now)
        self._polling, self._changed = asyncio.Lock(), asyncio.Event()

    def set_meters(self, spellings: Spellings, meters: list[BusMeter]) -> None:
        """A meter that has gone gets no further turn. All else waits for the next poll, which starts at once."""
        if meters != self.meters or spellings.keys() != self._spellings.keys():
            self.wake()
        self.meters, self._spellings = meters, spellings

    def wake(self) -> None:
        self._changed.set()

    async def run(self) -> None:
        """Poll until cancelled, or until the bus has no meters and nothing left to save."""
        try:
            while self.meters or self._unsaved.size:
                self._changed.clear()
                began = self._terms.now()
                await self.poll(give_way=True)
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(self.seconds_to_next_poll(began)):
                        await self._changed.wait()
        finally:
            self.link.close()

    def seconds_to_next_poll(self, last_began: datetime) -> float:
        if self._backoff.failures:
            return self._backoff.seconds_left()
        now = self._terms.now()
        boundary = block_start(now)
        awaited = any(m.read_until and m.read_until < boundary and not m.backoff.failures for m in self.meters)
        wakes = (*(_WAKE_SECONDS if awaited else _WAKE_SECONDS[:1]), BLOCK.seconds + _WAKE_SECONDS[0])
        began = (min(last_began, now) - boundary).total_seconds()
        wake = next(seconds for seconds in wakes if seconds > began)
        waits = [self._terms.poll_seconds, wake - (now - boundary).total_seconds()]
        waits += [m.sample_seconds for m in self.meters if m.sample_seconds]
        if self._sink_down:
            waits.append(_SINK_RETRY_SECONDS)
        return max(0, min(waits))

    async def poll(self, *, give_way: bool = False) -> None:
        """Read and save what the meters have. With `give_way`, slow work stops when a new block ends."""
        async with self._polling:
            self._follow_spelling()
            if self._backoff.seconds_left():
                return
            began = self._saved_at = time.monotonic()
            outcome: Outcome
            try:
                self._sink_down = False
                await self._save()
                await self._resume()
                await self._rounds(give_way)
            except Unreachable as fault:
                log.log(logging.DEBUG if self._backoff.failures else logging.WARNING, "%s", fault)
                self._backoff.failed()
                await self._save()
                outcome = "unreachable"
            else:
                self._backoff.succeeded()
                outcome = "partial" if any(meter.backoff.failures for meter in self._in_service()) else "ok"
            if self._terms.on_poll:
                self._terms.on_poll(
                    self._name, time.monotonic() - began, "sink_unavailable" if self._sink_down else outcome
                )

    def _follow_spelling(self) -> None:
        """Use the framing and speed of the rows in force, or else those of the last row."""
        now, names = self._terms.now(), list(self._spellings) or [self._name]
        in_force = (name for name, rows in self._spellings.items() if any(row.covers(now) for row in rows))
        if (name := next(in_force, names[-1])) != self._name:
            self.link.close()
            self._name, self.link = name, self._parse_address(name).link(self._terms.timeout_seconds)

    def _in_service(self) -> list[BusMeter]:
        now = self._terms.now()
        return [meter for meter in self.meters if meter.resumed and meter.in_service(now)]

    async def _rounds(self, give_way: bool) -> None:
        """First a short turn for each working meter, and a save. Only then backlogs, second tries and dead meters."""
        block, meters = block_start(self._terms.now()), self._in_service()
        working = sorted((m for m in meters if not m.backoff.failures), key=lambda m: m.keeps_history)
        failing = [m for m in meters if m.backoff.failures and not m.backoff.seconds_left()]
        later = deque(sorted(failing, key=lambda m: m.backoff.failures))
        patience = _FIRST_ROUND_SECONDS / max(len(working), 1)
        for meter in working:
            if await self._turn(meter, patience):
                later.append(meter)
        await self._save()
        while later:
            if await self._turn(meter := later.popleft(), None):
                later.append(meter)
            if give_way and block_start(self._terms.now()) != block:
                break
        await self._save()

    async def _turn(self, meter: BusMeter, patience: float | None) -> bool:
        """Visit one meter. True if it should have another turn in this poll."""
        if self._unsaved.size >= _SAVE_AFTER_ROWS or time.monotonic() - self._saved_at > _SAVE_AFTER_SECONDS:
            await self._save()
        if meter not in self.meters:  # Its row was corrected, or another daemon now has the bus.
            return False
        if self._sink_down and (meter.keeps_history or self._unsaved.size > _UNSAVED_ROWS_A_METER * len(self.meters)):
            return False
        try:
            more = await meter.visit(self.link, self._unsaved, patience)
        except Unreachable:
            raise
        except ReadFault as fault:
            meter.backoff.failed()
            if patience is not None and fault.worth_retrying:
                return True
            if not meter.ended_by(self._terms.now()):
                place = self._name if meter.unit is None else f"{self._name} unit {meter.unit}"
                meter.tell_once(self._unsaved, fault.event_kind, f"{place}: {fault}")
            return False
        if meter.backoff.failures:
            meter.backoff.succeeded()
            meter.clear("no_reply", "bad_reply", "wrong_serial")
        return more

    async def _resume(self) -> None:
        if not all(meter.resumed for meter in self.meters):
            try:
                await self._terms.resume()
            except SinkUnavailable:
                self._sink_down = True

    async def _save(self) -> None:
        """Offer what is unsaved. A sink that refuses is left alone until the next poll."""
        if self._unsaved.size and not self._sink_down:
            try:
                await self._terms.save(self._unsaved)
                self._unsaved = Batch()
            except SinkUnavailable:
                self._sink_down = True
        self._saved_at = time.monotonic()
