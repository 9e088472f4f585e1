"""On any bytes, a reader gives rows of the kind's schema or a refusal that names the file."""

from datetime import date

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from santulan.errors import InvalidFile
from santulan.files.formats.fictmtrs import read_formulae
from santulan.files.formats.master_dat import read_master
from santulan.files.formats.sem import read_sem
from santulan.files.reader import ReadOptions, read_kind
from santulan.kinds import KINDS
from tests.files import samples
from tests.files.samples import as_csv, as_xlsx, as_zip, saved

PIECES = [
    *"\n\r\t,;\"' .:-+*/()#%e0\0\ufeff\u0663\xb2",
    *("", "Total", "MW", "MWHR", "24:00", "31-02-25", "9" * 40, "1e99", "NaN", "END", "EOF", "WEEK", "block", "date"),
]
METERS = "meter,point,role,ct_ratio,frequency_reference,valid_to\nM1,P,main,1.5,yes,28-07-2025 10:15\nM2,P,check,2,,\n"
SCHEDULES = 'entity,date,block,schedule_mw\nA,28-Jul-25,00:00-00:15,"1,234.5"\nB,2025-07-28,2,-1\n'
OPTIONS = ReadOptions(entity="EAST", date=date(2025, 7, 28), unit="mw")


def table(name, options=None):
    def read(path, skip_invalid):
        return {name: read_kind(path, KINDS[name], skip_invalid=skip_invalid, options=options or ReadOptions())}

    return read


def sem(path, skip_invalid):
    return read_sem(path, {"XY-1001-A": "0.01"}, skip_invalid)


CASES = {
    "meters": (table("meters"), METERS, 100),
    "schedules": (table("schedules"), SCHEDULES, 100),
    "across": (table("schedules", ReadOptions(unit="mw")), as_csv(samples.across()), 30),
    "down": (table("schedules", OPTIONS), as_csv([*samples.down(), ["Total", 9600, 4656]]), 40),
    "delhi": (table("schedules"), as_csv(samples.delhi()), 30),
    "portal": (table("schedules", OPTIONS), as_csv(samples.portal()), 30),
    "xlsx": (table("meters"), as_xlsx(A=[line.split(",") for line in METERS.splitlines()]), 20),
    "npd": (sem, samples.sem_day(), 100),
    "npc": (sem, samples.sem_week(), 100),
    "zip": (sem, as_zip({"a.npd": samples.sem_day()}), 100),
    "master": (read_master, samples.MASTER, 60),
    "formulae": (lambda path, skip: read_formulae(path, ["AB-01", "KO-AD"], skip), samples.FORMULAE, 100),
}


@st.composite
def damaged(draw, sample):
    content = sample.encode() if isinstance(sample, str) else sample
    for _ in range(draw(st.integers(1, 4))):
        at = draw(st.integers(0, len(content)))
        insert = draw(st.sampled_from(PIECES).map(str.encode) | st.binary(max_size=3))
        content = content[:at] + insert + content[at + draw(st.sampled_from([0, len(insert), 1, 9, 10**6])) :]
    return content


@pytest.mark.parametrize("case", CASES)
def test_a_value_or_a_clear_error(tmp_path, case):
    read, sample, examples = CASES[case]

    @settings(max_examples=examples)
    @given(st.one_of(damaged(sample), damaged(sample), st.binary()), st.booleans())
    def check(content, skip_invalid):
        try:
            found = read(saved(tmp_path, content, "upload"), skip_invalid)
        except InvalidFile as refusal:
            assert str(refusal).startswith("upload")
            return
        for name, parsed in found.items():
            assert parsed.rows.drop("row").schema == KINDS[name].schema
            assert skip_invalid or not parsed.problems
            assert not any(parsed.rows[field.column].has_nulls() for field in KINDS[name].fields if field.required)

    check()
