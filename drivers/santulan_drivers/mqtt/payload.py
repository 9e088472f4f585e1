"""Turns one message into exact readings or running totals, or into the reason why it cannot be read."""

import json
from decimal import Decimal
from typing import Any

from santulan_drivers.mqtt.fields import Unusable, member, parse, shown, unquoted
from santulan_drivers.mqtt.profiles import METER, Profile, Profiles
from santulan_drivers.mqtt.values import moment, number, record_start, thousandths
from santulan_drivers.readings import Batch, Rejected, Totals

MAX_PAYLOAD_BYTES = 1 << 20  # Two months of one meter's blocks.
KEPT_OF_OVERSIZED_BYTES = 4096
MAX_METER_CHARACTERS = 100
MAX_BLOCKS = 10_000
SHOWN_REASONS = 3


def decode(topic: str, payload: bytes, profiles: Profiles) -> Batch:
    """Check a message strictly: return its valid blocks, and one rejection if any part is not valid. Never raises."""
    batch = Batch()
    decode_into(batch, topic, payload, profiles, strict=True)
    return batch


def decode_into(batch: Batch, topic: str, payload: bytes, profiles: Profiles, strict: bool = False) -> None:
    """Add a message to the batch. Unless `strict`, an impossible frequency or voltage costs no block its energy."""
    meter = None
    try:
        meter, profile = _route(topic, profiles)
        document = _document(payload)
        if meter is None:
            items = _keyed_blocks(document, profile)
        else:
            items = [(meter, block) for block in _blocks(document, meter, profile)]
    except Unusable as error:
        kept = payload if len(payload) <= MAX_PAYLOAD_BYTES else payload[:KEPT_OF_OVERSIZED_BYTES]
        batch.rejected.append(Rejected(meter, topic, kept, str(error)))
        return
    reasons = []
    for position, (name, block) in enumerate(items, 1):
        try:
            stamp = _stamp(block, name, profile)
            values: list[Any] = [thousandths(block, column, name, strict) for column in profile.columns]
            if not profile.cumulative:
                batch.readings.append(profile.reading(name, record_start(stamp, profile.time), *values))
                continue
            counters = tuple(values[:4]), _steps(block, name, profile), profile.moduli
            at = moment(stamp, profile.time)
            batch.totals.append(Totals(name, at, profile.identity, *counters, tuple(values[4:]), topic, payload))
        except Unusable as error:
            reasons.append(f"item {position}: {error}" if len(items) > 1 else str(error))
            meter = meter or name
    if reasons:
        more = f"; and {len(reasons) - SHOWN_REASONS} more" if len(reasons) > SHOWN_REASONS else ""
        batch.rejected.append(Rejected(meter, topic, payload, "; ".join(reasons[:SHOWN_REASONS]) + more))


def _route(topic: str, profiles: Profiles) -> tuple[str | None, Profile]:
    """Find the topic's profile, and its meter if the topic names one."""
    for profile in profiles.values():
        if match := profile.pattern.fullmatch(topic):
            return _meter_name(match[1], "the topic's meter") if match.lastindex else None, profile
    raise Unusable("no profile has this topic")


def _meter_name(name: str, what: str) -> str:
    if not 0 < len(name) <= MAX_METER_CHARACTERS or not name.isprintable():
        raise Unusable(f"{what} must be 1 to {MAX_METER_CHARACTERS} printable characters")
    return name


def _document(payload: bytes) -> object:
    if len(payload) > MAX_PAYLOAD_BYTES:
        raise Unusable(f"{len(payload)} bytes is over the limit of {MAX_PAYLOAD_BYTES}: send fewer blocks a message")
    try:
        return parse(payload.decode().removeprefix("\ufeff"))
    except UnicodeDecodeError:
        raise Unusable("not UTF-8 text") from None
    except json.JSONDecodeError as error:
        raise Unusable(f"not JSON: {error}" if payload else "the payload is empty") from None
    except (RecursionError, ArithmeticError):
        raise Unusable("the JSON is nested too deeply or has an impossible number") from None


def _blocks(document: object, meter: str, profile: Profile) -> list[object]:
    if profile.blocks:
        _check_meter(document, meter, profile)
        document = unquoted(member(document, profile.blocks, meter))
        if document is None:
            raise Unusable(f"{profile.blocks.replace(METER, meter)} is missing")
    return _as_list(document, profile)


def _as_list(found: object, profile: Profile) -> list[object]:
    if not isinstance(found, list):
        return [found]
    if not 0 < len(found) <= MAX_BLOCKS:
        raise Unusable(f"the array has {len(found)} items: send 1 to {MAX_BLOCKS} blocks")
    return [found] if _is_array(profile) and not isinstance(found[0], list) else found


def _is_array(profile: Profile) -> bool:
    """Say whether a block is an array, not an object."""
    return profile.time.field.startswith("[") or profile.time.field.partition(".")[0].isdecimal()


def _keyed_blocks(document: object, profile: Profile) -> list[tuple[str, object]]:
    """A gateway that has one topic for all its meters gives each meter's blocks under the meter's name."""
    outer = (profile.blocks or "").rpartition(".")[0]
    by_meter = unquoted(member(document, outer, "")) if outer else document
    if not isinstance(by_meter, dict) or not by_meter:
        raise Unusable(f"{outer or 'the payload'} must be an object with a field for each meter")
    items = [
        (_meter_name(name, "a meter's name"), block)
        for name, found in by_meter.items()
        if found != []
        for block in _as_list(found, profile)
    ]
    if not 0 < len(items) <= MAX_BLOCKS:
        raise Unusable(f"the payload has {len(items)} items: send 1 to {MAX_BLOCKS} blocks")
    return items


def _check_meter(document: object, meter: str, profile: Profile) -> None:
    claimed = member(document, profile.meter_field, meter)
    if claimed is not None and claimed != meter and not (isinstance(claimed, Decimal) and str(claimed) == meter):
        raise Unusable(f"{profile.meter_field} is {shown(claimed)}, but the topic is that of meter {meter}")


def _stamp(block: object, meter: str, profile: Profile) -> str:
    if not isinstance(block, dict) and not (isinstance(block, list) and _is_array(profile)):
        raise Unusable(f"a block must be an object, not {shown(block)}")
    _check_meter(block, meter, profile)
    field = profile.time.field
    stamp = member(block, field, meter)
    if not isinstance(stamp, str | Decimal):
        raise Unusable(f"{field} is missing" if stamp is None else f"{field} is {shown(stamp)}, not a time")
    return str(stamp)[:100]


def _steps(block: object, meter: str, profile: Profile) -> tuple[int, ...]:
    """Return the resolution of each counter in thousandths, going by the decimals with which it is sent."""
    steps = []
    for column in profile.columns[:4]:
        value = number(block, column.field, meter) if column.field else None
        steps.append(0 if value is None else int(column.to_milli.scaleb(max(-30, min(0, int(value.as_tuple()[2]))))))
    return tuple(steps)
