import psycopg
import pytest

from santulan.errors import InvalidFile, Refusal
from santulan.kinds.master import METERS, POINTS
from santulan.store import inputs
from santulan.store.conflicts import Counts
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


@pytest.mark.parametrize(
    ("kind", "lines"),
    [
        ("points", ["point,from,to,capacity_mw", "NEW,GRID,ISTS,5", "Total,1,2,5"]),
        ("stations", ["entity,installed_mw,auxiliary_percent", "HILL,500,9", "TOTAL:,500,9"]),
        ("short-term-use", ["customer,date,reserved_mw", "Mill,2025-07-28,5", "Grand Total,2025-07-28,5"]),
    ],
)
def test_a_total_that_reads_like_a_record_is_passed_over_with_a_note(desk, kind, lines):
    desk.load("entities", "entity,class,rules", "HILL,seller,wberc-2020")
    done = import_files(desk.site, kind, [desk.file(kind, *lines)])
    assert done.total == Counts(new=1)
    assert done.notes[-1].endswith(f"passed over: 3 ({lines[2].partition(',')[0]!r})")


def test_what_is_really_called_total_is_loaded(desk):
    assert desk.load("entities", "entity,class,rules", "Total,solar,wberc-2020") == Counts(new=1)
    assert desk.load("points", "point,from,to", "Total,Total,GRID") == Counts(new=1)
    assert desk.load("meters", "meter,point,role", "Total,Total,main") == Counts(new=1)
    assert desk.load("stations", "entity,installed_mw,auxiliary_percent", "Total,50,1") == Counts(new=1)
    assert desk.load("readings", READINGS, "Total,2025-07-28,1,1,0") == Counts(new=1)


def test_notes_on_several_files_name_their_file(desk):
    files = [desk.file("holidays", "date", day, "Total") for day in ("2025-08-15", "2025-10-02")]
    notes = import_files(desk.site, "holidays", files).notes
    assert [note.partition(":")[0] for note in notes] == [file.name for file in files]


def test_regional_files_imported_again_keep_what_the_site_has_added(desk):
    desk.load("master", "AB-01 XY-1 500 2000 NORTH")
    desk.load("formulae", "FSTART", "01 (AB-91)", "(AB-01)", "END")
    points = "point,from,to,formula", "AB-01,ISTS,GRID,", "AB-91,GRID,ISTS,(AB-01)"
    meters = "meter,point,role,ct_ratio,pt_ratio,polarity,frequency_code"
    desk.load("points", *points, reason="parties")
    desk.load("meters", meters, "XY-1,AB-01,check,500,2000,-1,0.01", reason="as wired")
    assert desk.load("master", "AB-01 XY-1 500 2000 NORTH") == Counts(repeated=2)

    assert desk.load("master", "AB-01 XY-1 800 2000 NORTH", reason="CT") == Counts(repeated=1, corrected=1)
    assert desk.load("formulae", "FSTART", "01 (AB-91)", "(AB-01)*2", "END", reason="share") == Counts(corrected=1)
    with desk.site.database.connection() as connection:
        point = inputs.current(connection, POINTS).filter(point="AB-91")
        meter = inputs.current(connection, METERS).filter(meter="XY-1")
    assert point.select("from_party", "to_party", "formula").rows() == [("GRID", "ISTS", "(AB-01)*2")]
    assert meter.select("role", "ct_ratio_e7", "polarity", "frequency_code").rows() == [
        ("check", 8 * 10**9, -1, "0.01")
    ]
