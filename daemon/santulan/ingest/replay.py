"""Lists rejected data, and stores what has become storable since it was kept."""

from collections.abc import Collection
from contextlib import suppress
from typing import NamedTuple

import polars as pl

from santulan.ingest.collector_setup import mqtt_profiles
from santulan.ingest.intake import Intake, Tally
from santulan.ingest.screening import ReceivedBatch
from santulan.site import Site
from santulan.store import ingest
from santulan.store.ingest import Cause, ContentRefused, Rejection
from santulan.tables import Table
from santulan_drivers.mqtt.payload import decode
from santulan_drivers.mqtt.profiles import STANDARD, Profiles

# A bad stamp stays bad: nothing says which block its energy belongs to.
MENDABLE: tuple[Cause, ...] = ("unknown_meter", "bad_payload", "refused")
_ROWS_AT_ONCE = 1000


class Replayed(NamedTuple):
    payloads: int
    tally: Tally


def replay(site: Site, causes: Collection[Cause] = MENDABLE, meter: str | None = None) -> Replayed:
    """Store each kept payload that is now wholly sound, and forget it in the same transaction."""
    profiles = mqtt_profiles(site) if "bad_payload" in causes else {}
    intake, after, payloads, tally = Intake(site), 0, 0, Tally()
    while True:
        with site.database.connection() as connection:
            kept = ingest.replayable(connection, causes, meter, after, _ROWS_AT_ONCE)
        if not kept:
            return Replayed(payloads, tally)
        parcels = {key: parcel for key, row in kept.items() if (parcel := _batch_of(row, profiles))}
        done = _store(site, intake, parcels)
        after, payloads, tally = max(kept), payloads + done.payloads, tally + done.tally


def _batch_of(row: Rejection, profiles: Profiles) -> ReceivedBatch | None:
    if row.cause == "bad_payload":
        batch = decode(row.origin, row.payload, profiles)
    else:
        batch = decode("santulan/meters/kept/blocks", row.payload, {"santulan": STANDARD})
        estimated = b'"estimated": true' in row.payload
        batch.readings = [r._replace(meter=row.meter or "", estimated=estimated) for r in batch.readings]
    batch.retained = True  # Old data: no sign of life.
    return None if batch.rejected else ReceivedBatch(row.driver, row.received_at, batch)


def _store(site: Site, intake: Intake, parcels: dict[int, ReceivedBatch]) -> Replayed:
    with suppress(ContentRefused), site.journal() as journal:
        ingest.forget_rejected(journal.connection, parcels)
        return Replayed(len(parcels), intake.store(journal, list(parcels.values())))
    singly = [_store(site, intake, {key: parcel}) for key, parcel in parcels.items() if len(parcels) > 1]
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
