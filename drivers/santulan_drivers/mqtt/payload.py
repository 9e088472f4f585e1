"""Turn one message into exact readings, or into the reason why it cannot be."""

import json
import re
from datetime import UTC, datetime, timedelta
from decimal import MAX_EMAX, MIN_EMIN, ROUND_FLOOR, ROUND_HALF_UP, Context, Decimal, Inexact
from functools import lru_cache
from typing import Any

from santulan_drivers.mqtt.profiles import Column, Profile, Profiles, Time
from santulan_drivers.readings import Batch, Reading, Rejected

MAX_PAYLOAD_BYTES = 1 << 20  # Two months of one meter's blocks.
KEPT_OF_OVERSIZED_BYTES = 4096
MAX_METER_CHARACTERS = 100
MAX_BLOCKS = 10_000
SHOWN_REASONS = 3

_BLOCK = timedelta(minutes=15)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_EARLIEST, _LATEST = datetime(1990, 1, 1, tzinfo=UTC), datetime(2200, 1, 1, tzinfo=UTC)
_MICROSECONDS = {"epoch-seconds": 10**6, "epoch-milliseconds": 10**3}
_NUMBER = re.compile(r"-?\d{1,30}(\.\d{1,30})?", re.ASCII)
_multiply = Context(prec=100, Emin=MIN_EMIN, Emax=MAX_EMAX, traps=[Inexact]).multiply


class _Unusable(Exception):
    pass


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members = dict(pairs)
    if len(members) != len(pairs):
        raise _Unusable("an object has the same field twice, so its value is ambiguous")
    return members


# NaN and Infinity stay as text, which is then refused as no number.
_parse = json.JSONDecoder(parse_float=Decimal, parse_int=Decimal, parse_constant=str, object_pairs_hook=_object).decode


def decode(topic: str, payload: bytes, profiles: Profiles) -> Batch:
    """The message's sound blocks, and one rejection if any part of it is not sound. Never raises."""
    batch = Batch()
    decode_into(batch, topic, payload, profiles)
    return batch


def decode_into(batch: Batch, topic: str, payload: bytes, profiles: Profiles) -> None:
    meter = None
    try:
        meter, profile = _route(topic, profiles)
        blocks = _blocks(_document(payload), meter, profile)
    except _Unusable as error:
        kept = payload if len(payload) <= MAX_PAYLOAD_BYTES else payload[:KEPT_OF_OVERSIZED_BYTES]
        batch.rejected.append(Rejected(meter, topic, kept, str(error)))
        return
    reasons = []
    for position, block in enumerate(blocks, 1):
        try:
            batch.readings.append(_reading(block, meter, profile))
        except _Unusable as error:
            reasons.append(f"item {position}: {error}" if len(blocks) > 1 else str(error))
    if reasons:
        more = f"; and {len(reasons) - SHOWN_REASONS} more" if len(reasons) > SHOWN_REASONS else ""
        batch.rejected.append(Rejected(meter, topic, payload, "; ".join(reasons[:SHOWN_REASONS]) + more))


def _route(topic: str, profiles: Profiles) -> tuple[str, Profile]:
    for profile in profiles.values():
        if match := profile.pattern.fullmatch(topic):
            meter = match[1]
            if not 0 < len(meter) <= MAX_METER_CHARACTERS or not meter.isprintable():
                raise _Unusable(f"the topic's meter must be 1 to {MAX_METER_CHARACTERS} printable characters")
            return meter, profile
    raise _Unusable("no profile has this topic")


def _document(payload: bytes) -> object:
    if len(payload) > MAX_PAYLOAD_BYTES:
        raise _Unusable(f"{len(payload)} bytes is over the limit of {MAX_PAYLOAD_BYTES}: send fewer blocks a message")
    try:
        return _parse(payload.decode().removeprefix("\ufeff"))
    except UnicodeDecodeError:
        raise _Unusable("not UTF-8 text") from None
    except json.JSONDecodeError as error:
        raise _Unusable(f"not JSON: {error}" if payload else "the payload is empty") from None
    except (RecursionError, ArithmeticError):
        raise _Unusable("the JSON is nested too deeply or has an impossible number") from None


def _blocks(document: object, meter: str, profile: Profile) -> list[object]:
    if profile.blocks:
        _check_meter(document, meter, profile)
        document = _member(document, profile.blocks)
        if document is None:
            raise _Unusable(f"{profile.blocks} is missing")
    if not isinstance(document, list):
        return [document]
    if not 0 < len(document) <= MAX_BLOCKS:
        raise _Unusable(f"the array has {len(document)} items: send 1 to {MAX_BLOCKS} blocks")
    return document


def _member(document: object, path: str) -> object:
    """A field by its name, or by names joined with dots. None where there is none."""
    if not isinstance(document, dict):
        return None
    if path in document or "." not in path:
        return document.get(path)
    outer, _, rest = path.partition(".")
    return _member(document.get(outer), rest)


def _shown(value: object) -> str:
    if isinstance(value, list | dict):
        return "an array" if isinstance(value, list) else "an object"
    text = str(value) if isinstance(value, Decimal) else json.dumps(value)
    return text if len(text) <= 40 else text[:40] + "..."


def _check_meter(document: object, meter: str, profile: Profile) -> None:
    claimed = _member(document, profile.meter_field)
    if claimed is not None and claimed != meter and not (isinstance(claimed, Decimal) and str(claimed) == meter):
        raise _Unusable(f"{profile.meter_field} is {_shown(claimed)}, but the topic is that of meter {meter}")


def _reading(block: object, meter: str, profile: Profile) -> Reading:
    if not isinstance(block, dict):
        raise _Unusable(f"a block must be an object, not {_shown(block)}")
    _check_meter(block, meter, profile)
    time = profile.time
    stamp = _member(block, time.field)
    if not isinstance(stamp, str | Decimal):
        raise _Unusable(f"{time.field} is missing" if stamp is None else f"{time.field} is {_shown(stamp)}, not a time")
    values: list[Any] = [_thousandths(block, column) for column in profile.columns]
    return Reading(meter, _start(str(stamp)[:100], time), *values)


def _thousandths(block: dict[str, object], column: Column) -> int | None:
    name, field, to_milli, low, high, limits, rounds, absent = column
    value = block.get(field) if field else None
    if type(value) is not Decimal:
        value = _unusual_number(block, field)
    if value is None or value in absent:
        if limits.required:
            raise _Unusable(f"{field} is missing")
        return None
    try:
        exact = _multiply(value, to_milli)
    except Inexact:
        raise _Unusable(f"{field} has too many digits") from None
    if not low <= exact <= high:
        raise _Unusable(f"{field} is {_shown(value)}: {name} must be from {limits.low} to {limits.high}")
    whole = int(exact)
    if whole == exact:
        return whole
    if not rounds and not limits.floor:
        raise _Unusable(f"{field} is {_shown(value)}: {name} has at most 3 decimals, unless the profile says to round")
    return int(exact.to_integral_value(ROUND_HALF_UP if rounds else ROUND_FLOOR))


def _unusual_number(block: dict[str, object], field: str | None) -> Decimal | None:
    """A number that is nested, quoted or not there."""
    value = _member(block, field) if field else None
    if value is None or isinstance(value, Decimal):
        return value
    if isinstance(value, str) and _NUMBER.fullmatch(value):
        return Decimal(value)
    raise _Unusable(f"{field} is {_shown(value)}, not a number")


@lru_cache(maxsize=4096)  # A whole fleet sends the same few stamps.
def _start(stamp: str, time: Time) -> datetime:
    try:
        moment = _moment(stamp, time)
    except (ValueError, OverflowError):
        form = "2025-07-28T00:15:00+05:30" if time.form == "iso" else time.form
        raise _Unusable(f"{time.field} is {_shown(stamp)}, not a time in the form {form}") from None
    if moment.tzinfo is None:
        raise _Unusable(f"{time.field} is {_shown(stamp)}, with no zone: add one, or set utc_offset in a profile")
    if not _EARLIEST <= moment < _LATEST:
        raise _Unusable(f"{time.field} is {_shown(stamp)}, not from {_EARLIEST.year} to {_LATEST.year - 1}")
    return moment - _BLOCK if time.marks == "end" else moment


def _moment(stamp: str, time: Time) -> datetime:
    if time.form in _MICROSECONDS:
        if not _NUMBER.fullmatch(stamp):
            raise ValueError(stamp)
        return _EPOCH + timedelta(microseconds=int(_multiply(Decimal(stamp), _MICROSECONDS[time.form])))
    if time.form == "iso" and len(stamp) <= len("2025-07-28"):
        raise ValueError(stamp)
    moment = datetime.fromisoformat(stamp) if time.form == "iso" else datetime.strptime(stamp, time.form)  # noqa: DTZ007
    return moment if moment.tzinfo else moment.replace(tzinfo=time.zone)
