"""Commits drivers' batches to the database. A bad item is kept aside, so that it cannot hold up later data."""

import logging
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from datetime import datetime

import polars as pl

from santulan.blocks import BLOCK
from santulan.ingest import baselines, totals
from santulan.ingest.screening import ReceivedBatch, Screened, payload, screen
from santulan.kinds.inputs import REGISTERS
from santulan.kinds.protocols import POLLED
from santulan.site import Site
from santulan.store import events, evidence, ingest, inputs, readings, records
from santulan.store.changes import Journal, Origin
from santulan.store.conflicts import Counts
from santulan.store.database import Connection
from santulan.store.ingest import ContentRefused, Rejection
from santulan_drivers.readings import Batch, Device, Event, MidnightRegisters

_LARGEST_REGISTER = 10**17

log = logging.getLogger(__name__)


@dataclass
class Tally:
    """Counts readings by driver and outcome, rejections by driver and cause, and old rejections that were deleted."""

    readings: Counter[tuple[str, str]] = field(default_factory=Counter)
    rejections: Counter[tuple[str, str]] = field(default_factory=Counter)
    evicted: int = 0
    overtaken: set[Device] = field(default_factory=set)  # Their drivers must count on from the stored baselines.

    def of(self, outcome: str) -> int:
        return sum(count for (_, own), count in self.readings.items() if own == outcome)

    def __add__(self, other: "Tally") -> "Tally":
        counts = self.readings + other.readings, self.rejections + other.rejections, self.evicted + other.evicted
        return Tally(*counts, self.overtaken | other.overtaken)


class Intake:
    """Stores batches, with blocking calls. Storing a batch again changes nothing, so any failure may be retried."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._known = -1, pl.DataFrame(), pl.DataFrame()

    def commit(self, parcels: Sequence[ReceivedBatch]) -> Tally:
        """Store batches in one transaction. If the database refuses them, halve them until the bad item is found."""
        try:
            with self._site.journal() as journal:
                return self.store(journal, parcels)
        except ContentRefused as error:
            reason = str(error)
        if len(parcels) > 1:
            return self.commit(parcels[: len(parcels) // 2]) + self.commit(parcels[len(parcels) // 2 :])
        if parcels[0].size > 1:
            first, second = _split_in_two(parcels[0])
            return self.commit([first]) + self.commit([second])
        return self._keep_refused_item(parcels[0], reason)

    def store(self, journal: Journal, parcels: Sequence[ReceivedBatch]) -> Tally:
        """Store batches, or raise ContentRefused. A retained batch moves neither a cursor nor the time last seen."""
        connection, tally = journal.connection, Tally()
        streams: dict[tuple[str, bool], list[ReceivedBatch]] = defaultdict(list)
        for received in parcels:
            streams[received.driver, received.batch.retained].append(received)
        known, spans = self._load_meters(connection)
        with ingest.content_errors():
            for (driver, retained), stream in streams.items():
                origin = Origin(driver, self._site.actor, max(received.received_at for received in stream))
                advanced = baselines.advance(connection, stream)
                tally.overtaken |= advanced.overtaken
                counted = totals.count(connection, advanced.parcels)
                screened = screen(driver, counted.batches, known, spans)
                counts = asdict(_save_readings(journal, screened, origin))
                counts["rejected"] = screened.rejected_readings + advanced.rejected_readings
                tally.readings += Counter({(driver, outcome): count for outcome, count in counts.items()})
                if not retained:
                    screened.events += _note_last_seen(connection, driver, screened.heard, counted.seen_at, known)
                if screened.events:
                    events.save_events(
                        connection,
                        [e._replace(detail=ingest.storable(e.detail)) for e in screened.events],
                        journal,
                        origin,
                    )
                _save_registers(journal, stream, known, origin)
                if rejections := screened.rejections + advanced.rejections + counted.rejections:
                    self._keep_rejections(connection, rejections, tally)
        return tally

    def _keep_refused_item(self, received: ReceivedBatch, reason: str) -> Tally:
        """Keep one item among the rejected. Its baseline still moves, or its block would be counted again."""
        log.error("a %s item is kept among the rejected: %s", received.driver, reason)
        closed = [reading for baseline in received.batch.baselines for reading in baseline.closed]
        item = replace(received.batch, readings=received.batch.readings + closed)
        tally = Tally(Counter({(received.driver, "rejected"): len(item.readings)}))
        with self._site.database.transaction() as connection:
            self._keep_rejections(connection, [_as_rejection(received._replace(batch=item), reason)], tally)
        if closed:
            bare = Batch(baselines=[received.batch.baselines[0]._replace(closed=[])])
            tally += self.commit([received._replace(batch=bare)])
        return tally

    def _load_meters(self, connection: Connection) -> tuple[pl.DataFrame, pl.DataFrame]:
        known = self._known
        if (version := ingest.master_version(connection)) != known[0]:
            known = self._known = version, ingest.known_meters(connection), ingest.five_minute_spans(connection)
        return known[1:]

    def _keep_rejections(self, connection: Connection, rejections: list[Rejection], tally: Tally) -> None:
        tally.evicted += ingest.keep_rejected(connection, rejections, self._site.settings.daemon.rejected_rows)
        tally.rejections.update((rejection.driver, rejection.cause) for rejection in rejections)


def _save_readings(journal: Journal, screened: Screened, origin: Origin) -> Counts:
    counts = readings.save(journal, screened.rows, origin)
    if screened.records.height:
        counts += records.save(journal, screened.records, origin).counts
    evidence.save(journal, screened.evidence, origin)
    return counts


def _note_last_seen(
    connection: Connection, driver: str, last_seen: pl.DataFrame, counted: dict[str, datetime], known: pl.DataFrame
) -> list[Event]:
    """Move the cursors, and report each meter whose stamps lag steadily. A polled meter's clock is read instead."""
    if counted:  # Totals show that the meter is alive, even when they close no block.
        seen = pl.DataFrame({"meter": list(counted), "seen_at": [int(at.timestamp()) for at in counted.values()]})
        both = pl.concat([last_seen, seen.join(known, on="meter").select("meter_id", "seen_at")], how="diagonal")
        last_seen = both.group_by("meter_id").max()
    lagging = ingest.note_last_seen(connection, last_seen) if last_seen.height else []
    found = []
    for meter, start, lag_seconds, earlier in lagging if driver not in POLLED else ():
        hours, minutes = divmod(round(lag_seconds / 60), 60)
        detail = f"every block arrives {hours} h {minutes} min after its stamp says that it ended"
        blocks = range(earlier + 1 if earlier == ingest.STEADY_LAGS else 1)
        found += [Event(meter, start - back * BLOCK, "clock_lag", detail) for back in blocks]
    return found


def _save_registers(journal: Journal, batches: Sequence[ReceivedBatch], known: pl.DataFrame, origin: Origin) -> None:
    given = [registers for received in batches for registers in received.batch.registers]
    if not given:
        return
    if any(abs(value or 0) > _LARGEST_REGISTER for registers in given for value in registers[2:]):
        raise ContentRefused("a midnight register is out of range")
    rows = pl.DataFrame(given, {name: REGISTERS.schema[name] for name in MidnightRegisters._fields}, orient="row")
    if not rows["meter"].is_in(known["meter"].implode()).all():
        raise ContentRefused("midnight registers came for a meter that is not among the meters")
    inputs.save(journal, REGISTERS, rows, origin)


def _split_in_two(received: ReceivedBatch) -> tuple[ReceivedBatch, ReceivedBatch]:
    batch, left = received.batch, received.size // 2
    # Each block carries its baseline. Once the baseline is stored, its other blocks are earlier, and so are accepted.
    singly = [b._replace(closed=b.closed[n : n + 1]) for b in batch.baselines for n in range(len(b.closed) or 1)]
    first, second = Batch(retained=batch.retained), Batch(retained=batch.retained)
    for name in ("readings", "rejected", "events", "baselines", "registers", "totals"):
        items = singly if name == "baselines" else getattr(batch, name)
        setattr(first, name, items[:left])
        setattr(second, name, items[left:])
        left = max(0, left - len(items))
    return received._replace(batch=first), received._replace(batch=second)


def _as_rejection(received: ReceivedBatch, reason: str) -> Rejection:
    driver, received_at, batch = received
    if batch.totals:
        (sent,) = batch.totals
        return Rejection(sent.meter, sent.origin, sent.payload, reason, received_at, driver, "refused")
    other = batch.rejected or batch.events or batch.registers
    meter = (batch.readings or other or [batch.baselines[0].device])[0].meter
    kept = payload(batch.readings) if batch.readings else ascii(other or batch.baselines).encode()
    return Rejection(meter, driver, kept, reason, received_at, driver, "refused")
