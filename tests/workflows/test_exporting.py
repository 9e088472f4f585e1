"""What `export` writes, and a template filled with its own example, import again unchanged."""

from datetime import UTC, date, datetime, timedelta
from itertools import count

import openpyxl
import polars as pl
import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

from santulan.errors import InvalidFile
from santulan.files.monthly import read_monthly
from santulan.files.parsed import ReadOptions
from santulan.files.reader import read_kind
from santulan.kinds import KINDS
from santulan.output.input_sheets import write_rows, write_template
from santulan.output.plain import write_csv
from santulan.store.conflicts import Counts
from santulan.tables import Table
from santulan.workflows.exporting import DOCUMENTS, as_exported
from santulan.workflows.importing import import_files
from santulan.workflows.templates import column_guide
from tests.support.commands import command, csv_rows
from tests.support.database import empty_database
from tests.support.desk import open_desk
from tests.support.needs import ROOT
from tests.support.small_site import MONDAY, READINGS, load_master

TABLES = [kind for kind in KINDS.values() if kind.name not in DOCUMENTS]
NAMES = [
    "A",
    "007",
    "-(X1) -(X2)",
    "=1+1",
    "@SUM(1)",
    "+5",
    'O\'Neil "Q", Ltd',
    "পশ্চিমবঙ্গ বিদ্যুৎ",
    "12345678901234567890",
]
MIDNIGHT = datetime(2025, 7, 27, 18, 30, tzinfo=UTC)
FILES = count()


def cells(field):
    """Any value that the field can hold."""
    if field.type == "number":
        values = st.integers(int(field.low * 10**field.places), int(field.high * 10**field.places))
    elif field.type in ("from", "until"):
        values = st.sampled_from([0, 96, 49, 960]).map(lambda blocks: MIDNIGHT + timedelta(minutes=15 * blocks))
    elif field.type == "date":
        values = st.sampled_from([date(2025, 3, 31), date(2025, 9, 1), date(2025, 12, 1)])
        values = st.just(date(2025, 9, 1)) if field.header == "month" else values
    else:
        values = {"block": st.integers(1, 96), "flag": st.booleans()}.get(field.type)
        values = st.sampled_from(field.choices or NAMES) if values is None else values
    return values if field.required or field.default is not None else st.none() | values


def read(path, kind):
    reader = read_monthly if kind.name == "contracted-energy" else read_kind
    return reader(path, kind, skip_invalid=False, options=ReadOptions()).rows.select(list(kind.schema))


@pytest.mark.parametrize("kind", TABLES, ids=lambda kind: kind.name)
@settings(max_examples=5, suppress_health_check=list(HealthCheck), phases=[Phase.generate])
@given(data=st.data())
def test_any_rows_of_any_kind_are_read_back_unchanged(tmp_path, kind, data):
    drawn = data.draw(st.lists(st.tuples(*map(cells, kind.fields)), min_size=8, max_size=12))
    rows = pl.DataFrame(drawn, schema=kind.schema, orient="row").unique(list(kind.key), keep="first")
    rows = rows.filter(True, *(~check.broken().fill_null(False) for check in kind.checks)).sort(list(kind.key))
    path = tmp_path / f"{next(FILES)}.csv"
    with path.open("wb") as file:
        write_csv(Table("", "", as_exported(kind, rows)), file, excel=data.draw(st.booleans()))
    write_rows(kind, [as_exported(kind, rows)], path.with_suffix(".xlsx"))
    for written in (path, path.with_suffix(".xlsx")) if rows.height else ():
        assert read(written, kind).rows() == rows.rows(), written


def test_every_template_filled_with_its_example_imports_and_exports_to_a_new_site(desk, server_url, tmp_path):
    desk.configure('[site]\ntransmission_rules = "merc-2016"')
    # A delivery must name a bill that was issued, which an example cannot.
    kinds = {name: kind for name, kind in KINDS.items() if name != "deliveries"}
    for kind in kinds.values():
        path = tmp_path / f"{kind.name}.{'toml' if kind.name in DOCUMENTS else 'xlsx'}"
        if kind.name in DOCUMENTS:
            command(None, "template", kind.name, "--out", path)
        else:
            write_template(kind, column_guide(kind), path)
            book = openpyxl.load_workbook(path)
            assert [cell.value for cell in book.active[1]] == [field.header for field in kind.fields]
            example = [row[3].value for row in book.worksheets[1].iter_rows(min_row=6)]
            book.active.append(example)
            for field, name in zip(kind.fields, example, strict=True):
                if name and (field.column, "entities") in kind.refers:
                    desk.load("entities", "entity,class,rules,valid_from", f"{name},buyer,wberc-2020,2025-04-01")
            book.save(path)
        assert import_files(desk.site, kind.name, [path]).total == Counts(new=1), kind.name

    (tmp_path / "other").mkdir()
    with empty_database(server_url) as url, open_desk(tmp_path / "other", url) as other:
        for name in kinds:
            path = tmp_path / f"out-{name}.{'toml' if name in DOCUMENTS else 'csv'}"
            command(desk.home, "export", name, "--out", path)
            rows = 1 if name in DOCUMENTS else len(path.read_text().splitlines()) - 1
            assert rows and import_files(desk.site, name, [path]).total == Counts(repeated=rows), name
            assert import_files(other.site, name, [path]).total == Counts(new=rows), name


def test_a_template_never_replaces_a_file(tmp_path):
    (tmp_path / "m.xlsx").write_text("a day's typing")
    command(None, "template meters --out", tmp_path / "m.xlsx", code=1)
    assert (tmp_path / "m.xlsx").read_text() == "a day's typing"


def test_tariffs_export_as_toml_files_that_are_repeats(desk):
    files = sorted((ROOT / "examples" / "transmission").glob("merc-201?-??.toml"))
    import_files(desk.site, "tariff", files)
    assert "--day" in str(command(desk.home, "export tariff", code=1).exception)
    assert "from = 2019-04-01" in command(desk.home, "export tariff --day 2019-06-01").stdout
    command(desk.home, "export tariff --out", desk.home / "tariffs")
    assert import_files(desk.site, "tariff", list((desk.home / "tariffs").iterdir())).total == Counts(repeated=4)


def test_export_gives_the_values_in_force_in_order_of_key_for_a_period_and_an_entity(desk):
    load_master(desk)
    rows = f"S-MAIN,{MONDAY},1,4,0", "B-MAIN,2025-08-04,1,3,0", f"B-MAIN,{MONDAY},10,2,0", f"B-MAIN,{MONDAY},9,7,0"
    desk.load("readings", READINGS, *rows)
    desk.load("readings", READINGS, f"B-MAIN,{MONDAY},9,1,0", reason="log book")
    desk.load("meters", "meter,point,role,ct_ratio,valid_from", "S-MAIN,P-S,main,5,2025-08-04")

    def column(name, words):
        return [row[name].removesuffix(".000") for row in csv_rows(command(desk.home, f"export {words}"))]

    assert column("forward_wh", "readings") == ["1", "2", "3", "4"]
    assert column("forward_wh", f"readings --week {MONDAY} --entity BUYER") == ["1", "2"]
    assert column("forward_wh", "readings --month 2024-01") == []
    assert column("valid_from", f"meters --week {MONDAY} --entity SELLER") == [""]
    assert column("valid_from", "meters --week 2025-08-04 --entity SELLER") == ["2025-08-04"]
    assert column("valid_to", "entities") == ["2025-08-03", "2025-08-03"]
    command(desk.home, "export schedules --entity GHOST", code=1)


@pytest.mark.parametrize("ending", ["csv", "xlsx"])
def test_what_report_writes_imports_again_as_repeated_rows(desk, ending):
    load_master(desk)
    desk.load("points", "point,from,to,formula", "X1,NONE,NONE,", "X2,NONE,NONE,", "XF,NONE,NONE,-(X1) -(X2)")
    desk.load("readings", READINGS, f"B-MAIN,{MONDAY},1,1.25,0")
    for name, rows in (("entities", 2), ("points", 5), ("meters", 4), ("readings", 1)):
        path = desk.home / f"{name}.{ending}"
        command(desk.home, f"report {name} --day {MONDAY} --out", path)
        assert import_files(desk.site, name, [path]).total == Counts(repeated=rows), name


def test_the_blocks_of_a_five_minute_meter_export_as_repeats(desk):
    load_master(desk)
    desk.load("meters", "meter,point,role,record_minutes", "FIVE,P-S,check,5")
    records = (f"FIVE,{MONDAY},00:{start:02}-00:{start + 5:02},{wh},0" for start, wh in ((0, 1), (5, 2), (10, 4)))
    desk.load("readings", "meter,date,time,forward_wh,reverse_wh", *records)
    command(desk.home, "export readings --out", desk.home / "r.csv")
    assert f"FIVE,{MONDAY},1,7.000," in (desk.home / "r.csv").read_text()
    assert import_files(desk.site, "readings", [desk.home / "r.csv"]).total == Counts(repeated=1)


def test_a_template_of_another_kind_is_named_as_such(desk, tmp_path):
    command(None, "template points --out", path := tmp_path / "book.xlsx")
    book = openpyxl.load_workbook(path)
    for column, cell in enumerate(("P-1", "GRID", "NORTH"), 1):
        book["points"].cell(2, column, cell)
    book.save(path)
    with pytest.raises(InvalidFile, match="import it as points"):
        import_files(desk.site, "meters", [path])
