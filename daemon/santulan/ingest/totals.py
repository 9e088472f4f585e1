"""Counts the running totals that meters send into blocks.

It is done here, not in the driver, because the baseline then moves in the same transaction as its blocks, whichever
daemon gets the next message.
"""

import logging
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from fractions import Fraction

from santulan.accounts.metering.imports import CLOCK_GRACE
from santulan.ingest.screening import ReceivedBatch
from santulan.store import ingest
from santulan.store.database import Connection
from santulan.store.ingest import Cause, Rejection, StoredBaseline
from santulan_drivers.counting.bounds import Bounds
from santulan_drivers.counting.counter import Counter, left_out
from santulan_drivers.counting.tally import Sample, Tally, dump_tally, load_tally, plausible_levels
from santulan_drivers.polled.meter import block_start, ist
from santulan_drivers.readings import Batch, Event, Totals

_WINDOW = timedelta(seconds=15)  # Totals sent this soon after a boundary count as the boundary's totals.
_Received = tuple[Totals, ReceivedBatch]

log = logging.getLogger(__name__)


@dataclass
class Counted:
    batches: list[ReceivedBatch]  # With the closed blocks among their readings.
    rejections: list[Rejection] = field(default_factory=list)
    seen_at: dict[str, datetime] = field(default_factory=dict)  # By meter.

    def reject(self, sent: _Received, cause: Cause, reason: str) -> None:
        totals, (driver, received_at, _) = sent
        self.rejections.append(
            Rejection(totals.meter, totals.origin, totals.payload, reason, received_at, driver, cause)
        )


def count(connection: Connection, batches: Sequence[ReceivedBatch]) -> Counted:
    """Move the baselines. The caller stores the batches in the same transaction."""
    streams: dict[tuple[str, str], list[_Received]] = defaultdict(list)
    for received in batches:
        for totals in received.batch.totals:
            streams[totals.meter, totals.identity].append((totals, received))
    counted = Counted(list(batches))
    if not streams:
        return counted
    ingest.lock_baselines(connection)
    meters = {meter for meter, _ in streams}
    stored, capacities = ingest.baselines(connection, meters), ingest.capacities_kw(connection, meters)
    newest_starts = {meter: baseline.first_start for (meter, _), baseline in sorted(stored.items(), key=_first_start)}
    moved, late = {}, []
    for key, stream in streams.items():
        if key[0] not in capacities:
            for sent in stream:
                reason = f"{key[0]} is not among the meters: import it, and these totals are counted"
                counted.reject(sent, "unknown_meter", reason)
            continue
        counter = _counter(
            key[0], capacities[key[0]], _load_baseline(key[0], stored.get(key), newest_starts.get(key[0]))
        )
        for sent in sorted(stream, key=lambda sent: sent[0].at):
            totals, received = sent
            counted.seen_at[totals.meter] = max(received.received_at, counted.seen_at.get(key[0], received.received_at))
            if totals.at > received.received_at + CLOCK_GRACE:
                reason = f"totals stamped {ist(totals.at)} came at {ist(received.received_at)}: set the meter's clock"
                counted.reject(sent, "future", reason)
                counter.events.append(Event(totals.meter, received.received_at, "clock_future", reason))
            elif counter.tally and totals.at < counter.tally.last.at:
                late.append(sent)
            else:
                _count_totals(counter, totals)
        newest = max((received for _, received in stream), key=lambda received: received.received_at)
        counted.batches.append(newest._replace(batch=replace(_closed_blocks(counter), retained=newest.batch.retained)))
        if counter.tally:
            moved[key] = StoredBaseline(dump_tally(counter.tally), counter.tally.first_start)
    if moved:
        ingest.save_baselines(connection, moved)
    _keep_late(connection, counted, late)
    return counted


def _first_start(item: tuple[object, StoredBaseline]) -> datetime:
    return item[1].first_start


def _load_baseline(meter: str, baseline: StoredBaseline | None, newest_start: datetime | None) -> Tally | None:
    """Load the baseline, unless the meter has since been counted under another profile."""
    if baseline is None or baseline.first_start != newest_start:
        return None
    try:
        return load_tally(baseline.state)
    except ValueError:
        log.error("The baseline of %s cannot be read, so the meter starts afresh", meter)
        return None


def _counter(meter: str, capacity_kw: Fraction | None, tally: Tally | None) -> Counter:
    return Counter(meter, Bounds(lambda _: capacity_kw), _WINDOW, tally)


def _count_totals(counter: Counter, totals: Totals) -> None:
    counter.bounds.steps, counter.bounds.moduli = list(totals.steps), totals.moduli
    levels = plausible_levels(*totals.levels)
    counter.take(Sample(totals.at, totals.totals, levels, looks_back=True))


def _closed_blocks(counter: Counter) -> Batch:
    batch = Batch(events=counter.events)
    for block in counter.closed:
        if block.whole:
            batch.readings.append(block.reading(counter.meter).lasting(15))
        else:
            batch.events.append(Event(counter.meter, block.start, "part_block", left_out(block)))
    return batch


def _keep_late(connection: Connection, counted: Counted, late: list[_Received]) -> None:
    """Keep late totals among the rejected, unless their block is already measured. They cannot be counted."""
    starts = [(totals.meter, block_start(totals.at)) for totals, _ in late]
    measured = ingest.measured_blocks(connection, starts) if late else set()
    for sent, (meter, start) in zip(late, starts, strict=True):
        if (meter, start) not in measured:
            counted.reject(sent, "overtaken", f"the totals of {ist(sent[0].at)} came after newer ones")
