"""Payloads in the shapes that gateways send. Each is 1,000 kWh in the last block of 28 July 2025."""

import json
from datetime import datetime

import pytest

from santulan_drivers.mqtt.payload import decode
from santulan_drivers.mqtt.profiles import STANDARD, Profile
from tests.drivers.mqtt.rig import TOPIC, MemorySink, publish, running, until

LAST_BLOCK = datetime.fromisoformat("2025-07-28T23:45+05:30")
MILLISECONDS = {"field": "ts", "form": "epoch-milliseconds"}
SECONDS = {"field": "TS", "form": "epoch-seconds"}
VALUES = {"ts": 1753727400000, "values": {"imp": 1000, "exp": 0}}
TAGS = [{"tag": "e.exp", "value": 0}, {"tag": "e.imp", "value": 1000}]
SHAPES = [
    ({"t": "28-07-2025 24:00", "imp": 1000, "exp": 0}, {"field": "t", "form": "%d-%m-%Y %H:%M"}, "imp", "exp", None),
    ({"t": "2025-07-28T24:00:00", "imp": 1000, "exp": 0}, {"field": "t"}, "imp", "exp", None),
    (VALUES | {"ts": 1753727413000}, MILLISECONDS | {"tolerance_seconds": 30}, "values.imp", "values.exp", None),
    (VALUES | {"ts": 1753727398500}, MILLISECONDS | {"tolerance_seconds": 30}, "values.imp", "values.exp", None),
    (VALUES | {"values": {"imp": "1.000000e+03", "exp": "0"}}, MILLISECONDS, "values.imp", "values.exp", None),
    ({"M.1": [VALUES], "M2": []}, MILLISECONDS, "values.imp", "values.exp", "{meter}"),
    ({"M.1": VALUES}, MILLISECONDS | {"field": "{meter}.ts"}, "{meter}.values.imp", "{meter}.values.exp", None),
    ({"TS": 1753727400, "data": [1000.0, 0.0]}, SECONDS, "data.0", "data.1", None),
    ({"TS": 1753727400, "data": "[1000.0,0.0]"}, SECONDS, "data.0", "data.1", None),
    ([[1753727400, 1000, 0]], SECONDS | {"field": "0"}, "1", "2", None),
    ({"TS": 1753727400, "d": TAGS}, SECONDS, "d[tag=e.imp].value", "d[tag=e.exp].value", None),
    ({"TS": 1753727400, "d": TAGS}, SECONDS, "d.1.value", "d.0.value", None),
]


def profile(topic, time, forward, reverse, blocks):
    values = {"forward_wh": {"field": forward, "scale": 1000}, "reverse_wh": {"field": reverse, "scale": 1000}}
    return Profile(topic=topic, blocks=blocks, time={"marks": "end", "utc_offset": "+05:30"} | time, values=values)


def readings(sink):
    return [reading for batch in sink.batches for reading in batch.readings]


async def test_every_shape_is_read_by_a_profile(mosquitto):
    profiles = {str(n): profile(f"shape{n}/{{meter}}", *shape[1:]) for n, shape in enumerate(SHAPES)}
    async with running(sink := MemorySink(), mosquitto.url, profiles=profiles):
        for n, shape in enumerate(SHAPES):
            await publish(mosquitto, [json.dumps(shape[0])], topic=f"shape{n}/M.1")
        await until(lambda: len(sink.numbers) + len(sink.rejected) == len(SHAPES))
    assert sink.rejected == []
    assert {reading[:4] for reading in readings(sink)} == {("M.1", LAST_BLOCK, 10**9, 0)}


async def test_one_topic_may_carry_many_meters_as_keys(mosquitto):
    profiles = {"own": profile("gateway/telemetry", MILLISECONDS, "values.imp", "values.exp", "{meter}")}
    async with running(sink := MemorySink(), mosquitto.url, profiles=profiles):
        await publish(mosquitto, [json.dumps({"A": [VALUES], "B": VALUES, "C": [{}]})], topic="gateway/telemetry")
        await until(lambda: sink.rejected)
    assert ([reading.meter for reading in readings(sink)], sink.rejected[0].meter) == (["A", "B"], "C")


async def test_zero_hertz_does_not_cost_a_block_its_energy(mosquitto):
    async with running(sink := MemorySink(), mosquitto.url):
        await publish(
            mosquitto, ['{"start": "2025-07-28T23:45+05:30", "forward_wh": 7, "reverse_wh": 0, "frequency_hz": 0}']
        )
        await until(lambda: sink.batches)
    assert [(x.forward_milliwh, x.frequency_millihz) for x in readings(sink)] == [(7000, None)]


@pytest.mark.parametrize(
    ("name", "text", "thousandths"),
    [
        ("forward_wh", "20.131999999999998", 20_132),
        ("forward_wh", "0.30000000000000004", 300),
        ("forward_wh", "20.131999969482422", 20_132),  # The nearest float32, printed as a float64.
        ("forward_wh", "-3.552713678800501e-15", 0),
        ("forward_wh", "0.3333333333333333", None),
        ("forward_wh", "20.1319", None),
        ("frequency_hz", "49.989999999999995", 49_990),
        ("frequency_hz", "49.97999954223633", 49_980),
        ("frequency_hz", "49.9799", 49_979),
    ],
)
def test_the_noise_of_a_binary_float_is_dropped_and_true_digits_are_not(name, text, thousandths):
    cells = {"start": '"2025-07-28T23:45+05:30"', "forward_wh": 1, "reverse_wh": 0, name: text}
    payload = "{" + ",".join(f'"{key}": {value}' for key, value in cells.items()) + "}"
    found = decode(TOPIC, payload.encode(), {"santulan": STANDARD}).readings
    assert [x.forward_milliwh if name == "forward_wh" else x.frequency_millihz for x in found] == (
        [] if thousandths is None else [thousandths]
    )


@pytest.mark.parametrize(
    ("shape", "payload", "cause"),
    [
        (0, {"t": "28-07-2025 24:15", "imp": 1, "exp": 0}, "not a time"),
        (7, {"TS": 1753727400, "data": [1]}, "data.1 is missing"),
        (8, {"TS": 1753727400, "data": "[" * 100_000}, "data.0 is missing"),
        (10, {"TS": 1753727400, "d": TAGS * 2}, "2 items have tag e.imp"),
        (5, {"M2": [VALUES]}, "M1 is missing"),
    ],
)
def test_a_shape_that_is_not_whole_is_rejected(shape, payload, cause):
    batch = decode("a/M1", json.dumps(payload).encode(), {"own": profile("a/{meter}", *SHAPES[shape][1:])})
    assert batch.readings == [] and cause in batch.rejected[0].reason


def test_a_stamp_past_the_tolerance_is_not_moved():
    late = json.dumps(VALUES | {"ts": 1753727431000}).encode()
    (reading,) = decode("a/M1", late, {"own": profile("a/{meter}", *SHAPES[2][1:])}).readings
    assert (reading.start - LAST_BLOCK).seconds == 31


def test_totals_and_block_energies_cannot_be_mixed():
    values = {"forward_wh": {"field": "a", "cumulative": True}, "reverse_wh": {"field": "b"}}
    with pytest.raises(ValueError, match="either every energy is cumulative or none is"):
        Profile(topic="a/{meter}", values=values)
