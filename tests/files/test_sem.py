"""Special Energy Meter dumps."""

from datetime import date

import pytest

from santulan.errors import InvalidFile
from santulan.files.formats.sem import read_sem
from santulan.kinds.inputs import READINGS, REGISTERS
from tests.files.samples import as_zip, saved, sem_day, sem_week
from tests.support.needs import real_data

METER = "XY-1001-A"
DAY = date(2025, 7, 28)


def readings(folder, content, codes=None, **flags):
    return read_sem(saved(folder, content, "dump"), codes or {}, **flags)["readings"]


def test_the_real_day_sums_to_its_register_s_movement():
    parsed = read_sem(real_data("meters", "raw_meter_data_sample.NPD"), {"CG-1006-A": "0.01"})
    blocks, registers = parsed["readings"].rows, parsed["registers"].rows
    assert blocks["block"].to_list() == list(range(1, 97))
    assert (blocks["forward_milliwh"].sum(), blocks["reverse_milliwh"].sum()) == (2_356_680, 0)
    assert blocks.select("date", "frequency_millihz").row(0) == (date(2015, 2, 1), 50_040)
    assert registers.select("energy_milliwh", "reactive_high_millivarh").rows() == [
        (66_548_200, 4_776_200),
        (68_904_900, 4_643_200),
    ]


def test_a_day_gives_readings_and_registers(tmp_path):
    parsed = read_sem(saved(tmp_path, sem_day()), {})
    assert parsed["readings"].rows.drop("row").schema == READINGS.schema
    assert parsed["readings"].rows["forward_milliwh"].to_list() == [n * 1000 + 250 for n in range(1, 97)]
    assert parsed["registers"].rows.drop("row").schema == REGISTERS.schema
    assert parsed["registers"].rows.rows() == [(METER, DAY, 1_000_000, 20_500, 3000, 1)]


@pytest.mark.parametrize(("code", "millihz"), [("0.01", 49_970), ("0.02", 49_940), (None, None)])
def test_frequency_follows_the_meter_s_setting(tmp_path, code, millihz):
    parsed = readings(tmp_path, sem_day(), {METER: code} if code else {"OTHER": "0.01"})
    assert set(parsed.rows["frequency_millihz"]) == {millihz}
    assert any(METER in note and "frequency_code" in note for note in parsed.notes) == (code is None)


def test_signs_and_marks_stay_with_their_block(tmp_path):
    lines = sem_day().splitlines()
    lines[1] = "00 aa47 -01.25  47 * +02.25  47+03.25z  47  04.25 r"
    rows = readings(tmp_path, "\r\n".join(lines)).rows.head(5)
    assert rows.select("forward_milliwh", "reverse_milliwh", "marks").rows() == [
        (0, 1250, "aa"),
        (2250, 0, "*"),
        (3250, 0, "z"),
        (4250, 0, "r"),
        (5250, 0, None),
    ]


@pytest.mark.parametrize("written", [42, 43, 48])
def test_a_week_ends_with_the_last_block_that_was_over_when_it_was_read(tmp_path, written):
    rows = readings(tmp_path, sem_week(last_blocks=written) + sem_week("XY-1002-A") + "EOF\n").rows
    assert rows.height == 2 * (96 + 42)
    assert rows.select("meter", "date", "block", "forward_milliwh").row(137) == (METER, date(2025, 7, 29), 42, 42_250)


def test_a_zip_gives_all_its_dumps_and_names_a_bad_one(tmp_path):
    members = {"a/1.NPD": sem_day(), "2.npc": sem_week("XY-1002-A"), "3.NPD": "torn", "notes.txt": "hello"}
    with pytest.raises(InvalidFile, match=r"dump: 3\.NPD, row 1"):
        readings(tmp_path, as_zip(members))
    parsed = readings(tmp_path, as_zip(members), skip_invalid=True)
    assert parsed.rows.height == 96 + 138
    assert any("notes.txt" in note for note in parsed.notes)


def test_rows_under_a_damaged_header_are_not_given_to_the_meter_before(tmp_path):
    content = sem_day(blocks=48) + sem_day("XY-1002-A", day="3?-07-25").replace(
        sem_day(blocks=48).partition("\n")[2], ""
    )
    parsed = readings(tmp_path, content, skip_invalid=True)
    assert parsed.rows["block"].to_list() == list(range(1, 49))
    assert [problem.row for problem in parsed.problems] == [1, 14]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (sem_day()[:-2], "row 25: is not an hour and pairs"),
        (sem_day().replace("  47  +06.25", ""), "row 3: has 3 blocks, not 4"),
        (sem_day(blocks=88), "no row for hour 22, 23"),
        (sem_week().replace("  47  +06.25", ""), "row 3: has 15 blocks, not 16"),
        (sem_week().replace("3.0  29-07-25", "3.0  30-07-25"), "row 9: .* is outside its week"),
        (sem_week() + sem_day("XY-1002-A", width=16), "inside the week of meter XY-1001-A"),
        (as_zip({"a.txt": "x"}), "holds no NPD or NPC"),
    ],
    ids=lambda value: "",
)
def test_damage_is_named(tmp_path, content, cause):
    with pytest.raises(InvalidFile, match=cause):
        readings(tmp_path, content)
