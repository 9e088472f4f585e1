import json
import re
from datetime import datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from santulan.kinds.inputs import READINGS
from santulan_drivers.mqtt.driver import InvalidSetup, decode, load_profiles
from santulan_drivers.mqtt.profiles import QUANTITIES, Profile
from santulan_drivers.readings import Reading
from tests.drivers.mqtt.rig import TOPIC
from tests.support.needs import ROOT

START = datetime.fromisoformat("2025-07-28T00:15:00+05:30")
PROFILES = load_profiles()
FORMS = ("iso", "epoch-seconds", "epoch-milliseconds", "%d-%m-%Y %H:%M")


def payload(**cells):
    """A block whose cells are given as JSON text. None leaves one out."""
    cells = {"start": '"2025-07-28T00:15:00+05:30"', "forward_wh": "1", "reverse_wh": "0"} | cells
    return ("{" + ",".join(f'"{name}":{text}' for name, text in cells.items() if text is not None) + "}").encode()


def with_time(**time):
    return {"own": Profile(topic="santulan/meters/{meter}/blocks", time=time)}


def test_the_standard_payload():
    full = payload(forward_wh="22.55", forward_varh="3.1", reverse_varh="0", frequency_hz="49.97", voltage_kv="221.4")
    batch = decode(TOPIC, full, PROFILES)
    assert (batch.readings, batch.rejected) == ([Reading("M1", START, 22550, 0, 3100, 0, 49970, 221400)], [])


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ({"forward_wh": "49999999999.999"}, {"forward_milliwh": 49_999_999_999_999}),
        ({"forward_wh": "1.0050000"}, {"forward_milliwh": 1005}),
        ({"forward_wh": "2.255e1"}, {"forward_milliwh": 22550}),
        ({"forward_wh": '"22.55"'}, {"forward_milliwh": 22550}),
        ({"frequency_hz": "49.98999999999999999"}, {"frequency_millihz": 49989}),
        ({"voltage_kv": "null", "meter": '"M1"', "rssi": "-70"}, {}),
        ({"start": '"2025-07-27T18:45:00Z"'}, {}),
        ({"start": '"2099-01-01T00:07:03+05:30"'}, {"start": datetime.fromisoformat("2099-01-01T00:07:03+05:30")}),
    ],
)
def test_values_are_exact_and_stamps_untouched(cells, expected):
    assert decode(TOPIC, payload(**cells), PROFILES).readings == [Reading("M1", START, 1000, 0)._replace(**expected)]


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (payload(reverse_wh=None), "reverse_wh is missing"),
        (payload(forward_wh="null"), "forward_wh is missing"),
        (payload(forward_wh="-0.001"), "must be from 0 to 50000000000"),
        (payload(forward_wh="50000000000.001"), "must be from 0 to 50000000000"),
        (payload(forward_wh="1e999999999"), "must be from 0"),
        (payload(forward_wh="1e-999999999"), "at most 3 decimals"),
        (payload(forward_wh="1e" + "9" * 30), "impossible number"),
        (payload(forward_wh="7" * 5000), "too many digits"),
        (payload(forward_wh="1.0005"), "at most 3 decimals"),
        (payload(forward_wh="true"), "is true, not a number"),
        (payload(forward_wh="NaN"), "not a number"),
        (payload(frequency_hz="0"), "must be from 45 to 55"),
        (payload(start=None), "start is missing"),
        (payload(start='"2025-07-28T00:15:00"'), "no zone"),
        (payload(start='"0001-01-01T00:00:00+05:30"'), "not from 1990 to 2199"),
        (payload(start="1753641900"), "not a time in the form 2025-07-28T00:15:00+05:30"),
        (payload(meter='"M2"'), 'meter is "M2", but the topic is that of meter M1'),
        (payload()[:-1] + b',"forward_wh":2}', "same field twice"),
        (b"", "empty"),
        (b"[]", "0 items"),
        (b"7", "must be an object"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_payload_is_kept_with_its_cause(bad, cause):
    batch = decode(TOPIC, bad, PROFILES)
    (rejected,) = batch.rejected
    assert (batch.readings, rejected[:3]) == ([], ("M1", TOPIC, bad))
    assert cause in rejected.reason


def test_an_arrays_sound_blocks_survive_a_bad_one():
    batch = decode(TOPIC, b"[%s,%s,%s]" % (payload(), payload(meter='"M2"'), payload(forward_wh="3")), PROFILES)
    assert [(each.meter, each.forward_milliwh) for each in batch.readings] == [("M1", 1000), ("M1", 3000)]
    assert batch.rejected[0].reason.startswith("item 2: meter is")


def test_the_size_limit_is_one_mebibyte():
    assert decode(TOPIC, payload().ljust(2**20), PROFILES).readings
    assert "over the limit" in decode(TOPIC, payload().ljust(2**20 + 1), PROFILES).rejected[0].reason


@pytest.mark.parametrize("topic", ["other", TOPIC + "/x", TOPIC.replace("M1", ""), TOPIC.replace("M1", "M" * 101)])
def test_a_topic_that_names_no_meter_is_rejected(topic):
    batch = decode(topic, payload(), PROFILES)
    assert (batch.readings, batch.rejected[0].meter) == ([], None)


def test_the_bounds_are_those_of_a_readings_file():
    numbers = [field for field in READINGS.fields if field.type == "number"]
    assert {field.header: (field.low, field.high, field.required, field.floor) for field in numbers} == QUANTITIES


@pytest.mark.parametrize(
    ("form", "stamp"),
    list(zip(FORMS, ['"2025-07-28 00:15"', "1753641900", '"1753641900000"', '"28-07-2025 00:15"'], strict=True)),
)
def test_each_form_of_time(form, stamp):
    assert decode(TOPIC, payload(start=stamp), with_time(form=form, utc_offset="+05:30")).readings[0].start == START


def test_the_manuals_vendor_profile_reads_the_manuals_payload(tmp_path):
    manual = (ROOT / "docs" / "mqtt.md").read_text().partition("## Payload profiles")[2]
    profile, message = (re.search(f"```{kind}\n(.*?)```", manual, re.DOTALL)[1] for kind in ("toml", "json"))
    (tmp_path / "vendor.toml").write_text(profile)
    profiles = load_profiles(tmp_path)
    assert decode("ami/north/V9/lp", message.encode(), profiles).readings == [
        Reading("V9", START, 22551, 0, voltage_v=221400)
    ]
    assert not decode("ami/north/V8/lp", message.encode(), profiles).readings


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("topic = ", "not valid UTF-8 TOML"),
        ('topic = "a/b"', "topic: needs {meter}"),
        ('topic = "a/{meter}/#"', "topic: needs {meter}"),
        ('topic = "santulan/+/{meter}/+"', "overlaps that of profile santulan"),
        ('topic = "a/{meter}"\nscael = 1', "scael"),
        ('topic = "a/{meter}"\ntime.form = "%H:%M"', "time.form: use iso"),
        ('topic = "a/{meter}"\nvalues.forward_wh.field = "e"', "values: needs reverse_wh"),
        ('topic = "a/{meter}"\nvalues.forward_wh = {field = "e", scale = 0}', "values.forward_wh.scale"),
    ],
)
def test_a_bad_profile_is_refused_by_file_and_key(tmp_path, text, cause):
    (tmp_path / "vendor.toml").write_text(text)
    with pytest.raises(InvalidSetup, match=f"vendor.toml: .*{re.escape(cause)}"):
        load_profiles(tmp_path)


@given(st.integers(0, 5 * 10**13))
def test_any_energy_in_bounds_survives_to_the_last_digit(milliwh):
    text = f"{milliwh // 1000}.{milliwh % 1000:03}"
    assert decode(TOPIC, payload(forward_wh=text), PROFILES).readings[0].forward_milliwh == milliwh


anything = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(st.characters(exclude_categories=())),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=3),
    max_leaves=4,
)
cell = anything.map(json.dumps) | st.from_regex(r"-?[1-9][0-9]{0,24}(\.[0-9]{1,5})?(e-?[0-9]{1,20})?", fullmatch=True)
odd_cells = st.dictionaries(st.sampled_from(["start", "meter", *QUANTITIES]), cell, max_size=2)
spliced = st.builds(
    lambda at, new: payload()[:at] + new + payload()[at + 1 :], st.integers(0, 70), st.binary(max_size=2)
)


@settings(max_examples=400)
@given(st.binary() | spliced | odd_cells.map(lambda cells: payload(**cells)), st.sampled_from(("iso", *FORMS)))
def test_any_bytes_give_readings_or_a_clear_reason(data, form):
    batch = decode(TOPIC, data, with_time(form=form))
    assert batch.readings or batch.rejected
    for rejected in batch.rejected:
        assert rejected.payload == data
        assert rejected.reason.isprintable() and 8 < len(rejected.reason) < 600
    for reading in batch.readings:
        assert reading.meter == "M1" and 1990 <= reading.start.astimezone(START.tzinfo).year <= 2200
        assert all(type(value) is int and 0 <= value <= 5 * 10**13 for value in reading[2:4])
