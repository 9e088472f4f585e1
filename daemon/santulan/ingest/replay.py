"""Lists rejected data, and stores what has become storable since it was kept."""

import json
from collections.abc import Callable, Collection
from contextlib import suppress
from functools import cache
from typing import NamedTuple

import polars as pl

from santulan.ingest.intake import Intake, Tally
from santulan.ingest.protocols.mqtt import mqtt_profiles
from santulan.ingest.screening import ReceivedBatch, screen
from santulan.site import Site
from santulan.store import ingest
from santulan.store.ingest import Cause, ContentRefused, Rejection
from santulan.tables import Table
from santulan_drivers.mqtt.payload import decode_into
from santulan_drivers.mqtt.profiles import STANDARD, Profiles
from santulan_drivers.readings import Batch, reading_type

# A bad stamp stays bad, unless it belongs to a 5-minute record and the meter is now declared with 5-minute records.
_STAMP_CAUSES: tuple[Cause, ...] = ("misaligned", "future")
MENDABLE: tuple[Cause, ...] = ("unknown_meter", "bad_payload", "refused", *_STAMP_CAUSES)
_ROWS_AT_ONCE = 1000


class Replayed(NamedTuple):
    payloads: int
    tally: Tally


def replay(site: Site, causes: Collection[Cause] = MENDABLE, meter: str | None = None) -> Replayed:
    """Store each kept payload that is now valid, and delete it from the rejected in the same transaction."""
    profiles = cache(lambda: mqtt_profiles(site))
    with site.database.snapshot() as connection:
        known, spans = ingest.known_meters(connection), ingest.five_minute_spans(connection)
        newest = ingest.newest_rejected(connection)  # What is rejected again must not be tried again.
    intake, after, payloads, tally = Intake(site), 0, 0, Tally()
    while True:
        with site.database.connection() as connection:
            kept = ingest.replayable(connection, causes, meter, after, _ROWS_AT_ONCE)
        if not (kept := {key: row for key, row in kept.items() if key <= newest}):
            return Replayed(payloads, tally)
        five_minute_meters = set(spans["meter"])
        rows = {
            key: row for key, row in kept.items() if row.cause not in _STAMP_CAUSES or row.meter in five_minute_meters
        }
        batches = {
            key: received
            for key, row in rows.items()
            if (received := _decode_rejected(row, profiles))
            and (row.cause not in _STAMP_CAUSES or screen(row.driver, [received], known, spans).records.height)
        }
        done = _store(site, intake, batches)
        after, payloads, tally = max(kept), payloads + done.payloads, tally + done.tally


def _decode_rejected(row: Rejection, profiles: Callable[[], Profiles]) -> ReceivedBatch | None:
    batch = Batch(retained=True)  # Old data does not show that the meter is alive.
    if row.cause == "bad_payload" or row.origin != row.driver:  # A message as it came, under its topic.
        decode_into(batch, row.origin, row.payload, profiles())
        return (
            None if batch.rejected or row.cause in _STAMP_CAUSES else ReceivedBatch(row.driver, row.received_at, batch)
        )
    decode_into(batch, "santulan/meters/kept/blocks", row.payload, {"santulan": STANDARD})
    if batch.rejected:
        return None
    items = json.loads(row.payload)
    if row.cause in _STAMP_CAUSES and not any("stamp" in item for item in items):
        return None
    batch.readings = [
        reading_type(item.get("minutes"), item.get("stamp") == "end")._make(
            reading._replace(meter=row.meter or "", estimated=item.get("estimated", False))
        )
        for reading, item in zip(batch.readings, items, strict=True)
    ]
    return ReceivedBatch(row.driver, row.received_at, batch)


def _store(site: Site, intake: Intake, batches: dict[int, ReceivedBatch]) -> Replayed:
    with suppress(ContentRefused), site.journal() as journal:
        ingest.forget_rejected(journal.connection, batches)
        return Replayed(len(batches), intake.store(journal, list(batches.values())))
    singly = [_store(site, intake, {key: received}) for key, received in batches.items() if len(batches) > 1]
    return Replayed(sum(done.payloads for done in singly), sum((done.tally for done in singly), Tally()))


def rejected_table(site: Site, meter: str | None, most: int, payload_characters: int | None) -> Table:
    with site.database.snapshot() as connection:
        kept, count = ingest.rejected(connection, meter, most)
    schema = {"received_at": pl.Datetime("us", "UTC")} | dict.fromkeys(
        ("meter", "origin", "cause", "reason", "payload"), pl.String
    )
    rows = [(r.received_at, r.meter, r.origin, r.cause, r.reason, _text(r.payload)[:payload_characters]) for r in kept]
    notes = [f"These are the newest {most} of {count}: use --limit or --meter."] if count > most else []
    return Table("rejected", "Rejected data", pl.DataFrame(rows, schema, orient="row"), notes=notes)


def _text(payload: bytes) -> str:
    with suppress(UnicodeDecodeError):
        if b"\0" not in payload:
            return payload.decode()
    return f"hex {payload.hex()}"
