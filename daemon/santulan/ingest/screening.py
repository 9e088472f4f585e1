"""Sorts what drivers deliver into rows to store, data to keep with a reason, and events. No energy is moved."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from itertools import groupby
from typing import NamedTuple

import polars as pl

from santulan.accounts.metering.imports import CLOCK_GRACE
from santulan.blocks import BLOCK, BLOCK_MINUTES, BLOCKS_PER_DAY, IST, block_start
from santulan.ingest.lengths import MINUTE, SHORT_MINUTES, with_lengths
from santulan.kinds.inputs import READINGS
from santulan.kinds.protocols import POLLED
from santulan.output.plain import to_json
from santulan.store.evidence import RECORD_LENGTH
from santulan.store.ingest import Cause, ContentRefused, Rejection
from santulan_drivers.readings import FROZEN_BLOCK, Batch, Event, Reading

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
_BLOCK = BLOCK // _MICROSECOND
_FIRST_MIDNIGHT = (block_start(date(1970, 1, 1)) - _EPOCH) // _MICROSECOND
_MEASURES = [field for field in READINGS.fields if field.type == "number" and field.column in Reading._fields]
_SCHEMA = {name: READINGS.schema.get(name, pl.Int64()) for name in (*Reading._fields, "received")}
_ENERGY, _MAINS = _MEASURES[:4], _MEASURES[4:]


def _outside_range(column: str, low: Decimal | int | None, high: Decimal | int | None) -> pl.Expr:
    return ~pl.col(column).is_between(int(1000 * (low or 0)), int(1000 * (high or 0))).fill_null(True)


_OUTSIDE = {f.column: _outside_range(f.column, f.low, f.high) for f in _MEASURES}
_LENGTH = pl.col("minutes") * MINUTE
_USABLE_MINUTES = (SHORT_MINUTES, BLOCK_MINUTES)
_CAUSE = (
    pl.when(~pl.col("minutes").is_in(_USABLE_MINUTES) | ((pl.col("start") - _FIRST_MIDNIGHT) % _LENGTH != 0))
    .then(pl.lit("misaligned"))
    .when(pl.col("start") + _LENGTH > pl.col("received") + CLOCK_GRACE // _MICROSECOND)
    .then(pl.lit("future"))
    .when(pl.any_horizontal(_OUTSIDE[f.column] for f in _ENERGY))
    .then(pl.lit("out_of_range"))
    .when(pl.col("meter_id").is_null())
    .then(pl.lit("unknown_meter"))
)
_REASONS: dict[Cause, str] = {
    "misaligned": "the stamp {start} is not the start of a block: set the meter's clock",
    "future": "the block stamped {start} had not ended at {received}: set the meter's clock",
    "out_of_range": "the energy of the block stamped {start} is out of range: check the profile's scale",
    "unknown_meter": "{meter} is not among the meters: import it, and these blocks are stored",
}
_MAYBE_SHORT = "; or, if it records every 5 minutes, import it with record_minutes 5"
_EVENT_KINDS: dict[Cause, str] = {"misaligned": "clock_misaligned", "future": "clock_future"}


class ReceivedBatch(NamedTuple):
    """A driver's batch, with the time at which the daemon took it."""

    driver: str
    received_at: datetime
    batch: Batch

    @property
    def size(self) -> int:
        return self.batch.size


@dataclass
class Screened:
    rows: pl.DataFrame  # What `store.readings.save` takes.
    heard: pl.DataFrame  # What `store.ingest.note_last_seen` takes.
    rejections: list[Rejection] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    rejected_readings: int = 0
    records: pl.DataFrame = field(default_factory=pl.DataFrame)  # What `store.records.save` takes.
    evidence: pl.DataFrame = field(default_factory=pl.DataFrame)  # What `store.evidence.save` takes.


def screen(
    driver: str, parcels: Sequence[ReceivedBatch], known: pl.DataFrame, spans: pl.DataFrame | None = None
) -> Screened:
    """Separate valid readings from invalid ones. For speed, only the invalid ones are handled row by row."""
    readings = [reading for received in parcels for reading in received.batch.readings]
    offered = with_lengths(_readings_frame(readings, parcels).lazy(), readings, spans)
    with_meters = offered.join(known.lazy(), on="meter", how="left", maintain_order="left")
    mains = pl.any_horizontal(_OUTSIDE[f.column] & (pl.col(f.column) != 0) for f in _MAINS)  # 0 Hz is just no value.
    frame = with_meters.with_columns(cause=_CAUSE, odd_mains=mains).with_row_index("at").collect()
    screened = Screened(_valid_rows(frame), _last_seen(frame, driver), rejected_readings=frame["cause"].count())
    if (frame["minutes"] == SHORT_MINUTES).any():
        short = pl.col("minutes") == SHORT_MINUTES
        screened.rows, screened.records = screened.rows.filter(~short), _records(screened.rows.filter(short))
    for received in parcels:
        screened.rejections += [
            Rejection(*r, received.received_at, driver, "bad_payload") for r in received.batch.rejected
        ]
        screened.events += received.batch.events
    if screened.rejected_readings:
        _reject(screened, driver, readings, frame)
    frozen = [event for event in screened.events if event.kind == FROZEN_BLOCK]
    if screened.rejected_readings or frozen:
        screened.evidence = pl.concat([_stray_stamps(frame, driver), _frozen_blocks(frozen, known)])
    if frame["odd_mains"].any():
        odd = frame.filter("odd_mains", pl.col("cause").is_null())["at"]
        screened.events += [_implausible_mains(readings[at]) for at in odd]
    return screened


def _readings_frame(readings: list[Reading], batches: Sequence[ReceivedBatch]) -> pl.DataFrame:
    if not readings:
        return pl.DataFrame(schema=_SCHEMA)
    meters, starts, *values = zip(*readings, strict=True)
    arrival_times: list[int] = []
    for received in batches:
        arrival_times += [(received.received_at - _EPOCH) // _MICROSECOND] * len(received.batch.readings)
    try:
        microseconds = {start: (start - _EPOCH) // _MICROSECOND for start in set(starts)}
        columns = [meters, list(map(microseconds.__getitem__, starts)), *values, arrival_times]
        return pl.DataFrame(
            [pl.Series(name, c, dtype) for (name, dtype), c in zip(_SCHEMA.items(), columns, strict=True)]
        )
    except (TypeError, ValueError, OverflowError):
        raise ContentRefused("a value does not fit its column") from None


def _valid_rows(frame: pl.DataFrame) -> pl.DataFrame:
    """Select the valid rows. An impossible frequency or voltage is left blank, and the block's energy is kept."""
    slot = (pl.col("start") - _FIRST_MIDNIGHT) // _BLOCK
    rows = frame.lazy().filter(pl.col("cause").is_null())
    return rows.with_columns(
        *(pl.when(~_OUTSIDE[f.column]).then(f.column) for f in _MAINS),
        date=(slot // BLOCKS_PER_DAY).cast(pl.Date),
        block=(slot % BLOCKS_PER_DAY + 1).cast(READINGS.schema["block"]),
        marks=pl.lit(None, pl.String),
    ).collect()


def _records(rows: pl.DataFrame) -> pl.DataFrame:
    part = (pl.col("start") - _FIRST_MIDNIGHT) % _BLOCK // _LENGTH + 1
    return rows.with_columns(part=part, whole_part=pl.when("declared_short").then(1 + 2 * pl.col("at_end")))


def _stray_stamps(frame: pl.DataFrame, driver: str) -> pl.DataFrame:
    """List the records that were read as blocks, but start on a whole minute inside a block."""
    since = pl.col("start_if_short") - _FIRST_MIDNIGHT
    strays = frame.drop_nulls("meter_id").filter(
        _is_from_own_driver(driver),
        pl.col("cause") == "misaligned",
        pl.col("minutes") == BLOCK_MINUTES,
        since % MINUTE == 0,
        pl.col("start") < pl.col("received"),
    )
    return strays.select("meter", "meter_id", slot=since // _BLOCK, minute=since % _BLOCK // MINUTE)


def _frozen_blocks(events: list[Event], known: pl.DataFrame) -> pl.DataFrame:
    slots = [(event.meter, ((event.at - _EPOCH) // _MICROSECOND - _FIRST_MIDNIGHT) // _BLOCK) for event in events]
    blocks = pl.DataFrame(slots, {"meter": pl.String, "slot": pl.Int64}, orient="row").join(known, on="meter")
    return blocks.select("meter", "meter_id", "slot", minute=pl.lit(None, pl.Int64))


def _is_from_own_driver(driver: str) -> pl.Expr:
    """A message about a polled meter must not move its cursor, or the poll would skip blocks."""
    return ~pl.col("polled") | (driver in POLLED)


def _last_seen(frame: pl.DataFrame, driver: str) -> pl.DataFrame:
    moves = pl.col("cause").is_null() & _is_from_own_driver(driver)
    known = frame.lazy().drop_nulls("meter_id").with_columns(start=pl.when(moves).then("start"))
    newest = known.group_by("meter_id").agg(last_start=pl.col("start").max(), seen_at=pl.col("received").max())
    return newest.with_columns(pl.col("last_start", "seen_at") // 10**6).collect()


def _reject(screened: Screened, driver: str, readings: list[Reading], frame: pl.DataFrame) -> None:
    invalid = frame.drop_nulls("cause").select("meter", "cause", "received", "meter_id", "at").sort(pl.all())
    for (meter, cause, microseconds, meter_id), rows in groupby(invalid.iter_rows(), lambda row: row[:4]):
        received_at = _EPOCH + microseconds * _MICROSECOND
        for own in _by_day([readings[row[-1]] for row in rows]):
            reason = _reason(own[0], cause, received_at)
            kept = payload(own, with_stamp=cause in _EVENT_KINDS)
            screened.rejections.append(Rejection(meter, driver, kept, reason, received_at, driver, cause))
            if meter_id is not None and cause in _EVENT_KINDS:
                screened.events += [_clock_event(reading, cause, received_at) for reading in own]


def _reason(reading: Reading, cause: Cause, received_at: datetime) -> str:
    start = _moment_text(reading.start)
    if reading.minutes not in (None, *_USABLE_MINUTES):
        return f"the record stamped {start} is {reading.minutes} minutes long: set the meter to 5 or 15 minutes"
    reason = _REASONS[cause].format(meter=reading.meter, start=start, received=_moment_text(received_at))
    return reason + _MAYBE_SHORT * (cause == "misaligned" and _may_be_short(reading))


def _may_be_short(reading: Reading) -> bool:
    return reading.minutes is None and not (reading.start - _EPOCH) % timedelta(minutes=SHORT_MINUTES)


def kept_readings(parcel: ReceivedBatch, readings: list[Reading], reason: str, cause: Cause) -> list[Rejection]:
    """Turn some of one meter's readings into rows to keep among the rejected."""
    driver, received_at, _ = parcel
    return [
        Rejection(own[0].meter, driver, payload(own), reason, received_at, driver, cause) for own in _by_day(readings)
    ]


def _by_day(readings: list[Reading]) -> Iterator[list[Reading]]:
    """Split readings into groups of at most 96, because that many always fit in a kept payload."""
    return (readings[at : at + BLOCKS_PER_DAY] for at in range(0, len(readings), BLOCKS_PER_DAY))


def _clock_event(reading: Reading, cause: Cause, received_at: datetime) -> Event:
    """Make an event that is dated at its block, so that it shows on that day's statement."""
    kind = _EVENT_KINDS[cause] if reading.minutes in (None, *_USABLE_MINUTES) else RECORD_LENGTH
    return Event(reading.meter, min(reading.start, received_at), kind, _reason(reading, cause, received_at))


def _implausible_mains(reading: Reading) -> Event:
    given = f"{reading.frequency_millihz} mHz, {reading.voltage_v} V"
    return Event(
        reading.meter, reading.start, "out_of_range", f"an impossible frequency or voltage is left blank ({given})"
    )


def _moment_text(moment: datetime) -> str:
    return moment.astimezone(IST).replace(tzinfo=None).isoformat(" ")


def payload(readings: Sequence[Reading], *, with_stamp: bool = False) -> bytes:
    """Write readings in the standard MQTT form, which a person can read and a replay can decode.

    `with_stamp` says of each possible 5-minute record which end was stamped. A replay needs that to sum it.
    """
    blocks = []
    for reading in readings:
        values = ((f.header, getattr(reading, f.column)) for f in _MEASURES)
        numbers = {header: Decimal(f"{value}e-3") for header, value in values if value is not None}
        more: dict[str, object] = {"estimated": reading.estimated, "minutes": reading.minutes}
        if reading.stamped_at_end or (with_stamp and _may_be_short(reading)):
            more["stamp"] = "end" if reading.stamped_at_end else "start"
        blocks.append({"start": reading.start.isoformat(), **numbers} | {k: v for k, v in more.items() if v})
    return to_json(blocks).encode()
