"""Commits drivers' batches to the database, so that no content can hold up what follows it."""

import logging
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace

import polars as pl

from santulan.ingest import baselines
from santulan.ingest.screening import ReceivedBatch, payload, screen
from santulan.site import Site
from santulan.store import events, ingest, readings
from santulan.store.changes import Journal, Origin
from santulan.store.database import Connection
from santulan.store.ingest import ContentRefused, Rejection
from santulan_drivers.readings import Batch, Device

log = logging.getLogger(__name__)


@dataclass
class Tally:
    """Readings by driver and outcome, rejections by driver and cause, and old rejections that made way."""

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
    """Blocking. Offering the same parcels again changes nothing, so any failure may be retried."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._known = -1, pl.DataFrame()

    def commit(self, parcels: Sequence[ReceivedBatch]) -> Tally:
        """One transaction. If the database refuses the content, halve it until the culprit stands alone."""
        try:
            with self._site.journal() as journal:
                return self.store(journal, parcels)
        except ContentRefused as error:
            reason = str(error)
        if len(parcels) > 1:
            return self.commit(parcels[: len(parcels) // 2]) + self.commit(parcels[len(parcels) // 2 :])
        if parcels[0].size > 1:
            first, second = _halves(parcels[0])
            return self.commit([first]) + self.commit([second])
        return self._set_aside(parcels[0], reason)

    def store(self, journal: Journal, parcels: Sequence[ReceivedBatch]) -> Tally:
        """Raises ContentRefused. A retained batch moves no cursor and is no sign of life."""
        connection, tally = journal.connection, Tally()
        streams: dict[tuple[str, bool], list[ReceivedBatch]] = defaultdict(list)
        for parcel in parcels:
            streams[parcel.driver, parcel.batch.retained].append(parcel)
        known = self._meters(connection)
        with ingest.content_errors():
            for (driver, retained), stream in streams.items():
                advanced = baselines.advance(connection, stream)
                tally.overtaken |= advanced.overtaken
                screened = screen(driver, advanced.parcels, known)
                origin = Origin(driver, self._site.actor, max(parcel.received_at for parcel in stream))
                counts = asdict(readings.save(journal, screened.rows, origin))
                counts["rejected"] = screened.rejected_readings + advanced.rejected_readings
                tally.readings += Counter({(driver, outcome): count for outcome, count in counts.items()})
                if screened.heard.height and not retained:
                    ingest.note_last_seen(connection, screened.heard)
                if screened.events:
                    events.save_events(
                        connection, [e._replace(detail=ingest.storable(e.detail)) for e in screened.events]
                    )
                if rejections := screened.rejections + advanced.rejections:
                    self._keep(connection, rejections, tally)
        return tally

    def _set_aside(self, parcel: ReceivedBatch, reason: str) -> Tally:
        """Keep a lone item. A block's baseline still moves, or the block would be counted again."""
        log.error("a %s item is kept among the rejected: %s", parcel.driver, reason)
        closed = [reading for baseline in parcel.batch.baselines for reading in baseline.closed]
        item = replace(parcel.batch, readings=parcel.batch.readings + closed)
        tally = Tally(Counter({(parcel.driver, "rejected"): len(item.readings)}))
        with self._site.database.transaction() as connection:
            self._keep(connection, [_refused(parcel._replace(batch=item), reason)], tally)
        if closed:
            bare = Batch(baselines=[parcel.batch.baselines[0]._replace(closed=[])])
            tally += self.commit([parcel._replace(batch=bare)])
        return tally

    def _meters(self, connection: Connection) -> pl.DataFrame:
        known = self._known
        if (version := ingest.master_version(connection)) != known[0]:
            known = self._known = version, ingest.known_meters(connection)
        return known[1]

    def _keep(self, connection: Connection, rejections: list[Rejection], tally: Tally) -> None:
        tally.evicted += ingest.keep_rejected(connection, rejections, self._site.settings.daemon.rejected_rows)
        tally.rejections.update((rejection.driver, rejection.cause) for rejection in rejections)


def _halves(parcel: ReceivedBatch) -> tuple[ReceivedBatch, ReceivedBatch]:
    batch, half = parcel.batch, parcel.size // 2
    rejected = max(0, half - len(batch.readings))
    noticed = max(0, rejected - len(batch.rejected))
    counted = max(0, noticed - len(batch.events))
    # A baseline goes with each of its blocks: once it stands, the rest of them are earlier than it.
    singly = [b._replace(closed=b.closed[n : n + 1]) for b in batch.baselines for n in range(len(b.closed) or 1)]
    first = Batch(batch.readings[:half], batch.rejected[:rejected], batch.events[:noticed], batch.retained)
    second = Batch(batch.readings[half:], batch.rejected[rejected:], batch.events[noticed:], batch.retained)
    first.baselines, second.baselines = singly[:counted], singly[counted:]
    return parcel._replace(batch=first), parcel._replace(batch=second)


def _refused(parcel: ReceivedBatch, reason: str) -> Rejection:
    driver, received_at, batch = parcel
    meter = (batch.readings or batch.rejected or batch.events or [batch.baselines[0].device])[0].meter
    other = batch.rejected or batch.events or batch.baselines
    kept = payload(batch.readings) if batch.readings else ascii(other).encode()
    return Rejection(meter, driver, kept, reason, received_at, driver, "refused")
