import psycopg
import pytest

from santulan.errors import InvalidFile, Refusal
from santulan.store.sorting import Counts
from santulan.workflows.importing import import_files
from tests.support.small_site import READINGS, load_master


@pytest.fixture
def desk(desk):
    load_master(desk)
    return desk


def rows_in(desk, table):
    with psycopg.connect(desk.url) as connection:
        return connection.execute(f"select count(*) from {table}").fetchone()[0]


REFUSED = [
    ("readings", f"{READINGS}\nGHOST,2025-07-28,1,1,0", "row 2, column meter: GHOST is not among the meters"),
    ("readings", f"{READINGS}\nB-MAIN,2026-06-01,41,1,0", "row 2, column date: block 41 of 2026-06-01 has not ended"),
    (
        "schedules",
        "entity,date,block,schedule_mw\nGHOST,2025-07-28,1,1",
        "column entity: GHOST is not among the entities",
    ),
    ("entities", "entity,class,rules\nNEW,buyer,cerc-2042", "row 2, column rules: there is no pack cerc-2042"),
    ("entities", "entity,class,rules\nGRID,buyer,cerc-2024", "reserved name"),
    ("points", "point,from,to\nP,GRID,GHOST", "row 2, column to: GHOST is not an entity"),
    ("points", "point,from,to,formula\nA,NONE,NONE,(B)\nB,NONE,NONE,(A)", "row 2, column formula: .*cycle"),
    ("points", "point,from,to,formula\nA,NONE,NONE,(GHOST) + 1", "row 2, column formula: .*GHOST"),
    ("points", "point,from,to,formula\nA,NONE,NONE,__import__('os')", "row 2, column formula"),
    ("meters", "meter,point,role\nM,GHOST,main", "column point: GHOST is not among the points"),
    ("meters", "meter,point,role\nM,P-S,main", "row 2, column role: S-MAIN is the main meter of P-S at the same time"),
    ("meters", "meter,point,role\nM,P-S,check\nN,P-S,check", "row 3, column role: M is the check meter"),
    ("meters", "meter,point,role,driver,address\nM,P-S,check,modbus,ftp://x", "row 2, column address"),
    ("meters", "meter,point,role,driver\nA/B,P-S,check,mqtt", "row 2, column meter: has / "),
]


def test_rows_that_contradict_the_store_are_refused_by_file_row_and_cause(desk):
    before = rows_in(desk, "changes")
    for kind, text, message in REFUSED:
        with pytest.raises(InvalidFile, match=rf"{kind}-\d+\.csv.*{message}"):
            desk.load(kind, text)
    assert rows_in(desk, "changes") == before


def test_one_bad_file_among_several_stores_nothing(desk):
    good, bad = (desk.file("readings", READINGS, f"B-MAIN,2025-07-28,{row}") for row in ("1,1,0", "2,one,0"))
    with pytest.raises(InvalidFile, match="row 2, column forward_wh"):
        import_files(desk.site, "readings", [good, bad])
    assert rows_in(desk, "readings") == 0


def test_skip_invalid_loads_the_sound_rows_and_lists_the_others(desk):
    rows = "B-MAIN,2025-07-28,1,1,0", "B-MAIN,2025-07-28,97,1,0", "GHOST,2025-07-28,1,1,0"
    done = import_files(desk.site, "readings", [desk.file("readings", READINGS, *rows)], skip_invalid=True)
    assert (done.total, [problem.row for problem in done.skipped]) == (Counts(new=1), [3, 4])


def test_a_dry_run_counts_and_stores_nothing(desk):
    assert desk.load("readings", READINGS, "B-MAIN,2025-07-28,1,1,0", dry_run=True) == Counts(new=1)
    assert rows_in(desk, "readings") == 0


def test_a_correction_needs_a_real_reason(desk):
    with pytest.raises(Refusal, match="the reason is blank"):
        desk.load("readings", READINGS, "B-MAIN,2025-07-28,1,1,0", reason=" ")


def test_a_block_entered_by_hand_can_be_corrected_again(desk):
    counts = [desk.load("readings", READINGS, f"B-MAIN,2025-07-28,1,{wh},0", reason="log book") for wh in (1, 2, 2)]
    assert counts == [Counts(new=1), Counts(corrected=1), Counts(repeated=1)]


def test_a_correction_that_gives_one_block_two_values_names_both_rows(desk):
    rows = (f"B-MAIN,2025-07-28,1,{wh},0" for wh in (1, 1, 2))
    with pytest.raises(InvalidFile, match=r"row 4: gives meter B-MAIN, .* block 1 another value than row 2"):
        desk.load("readings", READINGS, *rows, reason="log book")
