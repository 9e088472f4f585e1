"""The exchange's exports, the portal's exports and JSON, and Delhi's files: each is read, or named for what it is."""

import subprocess
import sys
from datetime import date

import pytest

from santulan.errors import InvalidFile
from santulan.files import limits
from santulan.files.reader import read_file
from santulan.files.summary import Summary
from santulan.kinds import KINDS
from tests.files.published import areas, delhi_capacity, portal_export, reply, snapshot
from tests.files.samples import MASTER, as_csv, as_xlsx, as_zip, delhi, down, saved, sem_day
from tests.support.needs import real_data

DAY = date(2025, 7, 28)
SCHEDULE = portal_export(["ISGS", "LTA", "Total"], "KESARI1", "KESARI2")
CAPACITY = portal_export(["OnBarDC", "OffBarDC", "Total"], "HILL", "SUN")
MARKET = [300_025 + 1000 * n for n in range(1, 97)]


def changed(rows, row, column, cell):
    rows[row][column] = cell
    return rows


def by_entity(parsed, column):
    return sorted(parsed.rows.group_by("entity", column).len().rows())


@pytest.mark.parametrize("save", [as_csv, lambda rows: as_xlsx(Sheet1=rows)], ids=["csv", "xlsx"])
def test_both_of_the_exchange_s_layouts_give_paise(load, save):
    assert load("prices", save(snapshot())).rows["day_ahead_price_millipaise"].to_list() == MARKET
    rows = load("prices", save(areas()), area="e1").rows
    assert rows["day_ahead_price_millipaise"].to_list() == [price + 1000 for price in MARKET] * 2
    assert rows["date"].to_list() == [date(2025, 7, 14)] * 96 + [date(2025, 7, 15)] * 96


@pytest.mark.parametrize(
    ("title", "options"),
    [("Day view", {"market": "real-time"}), ("Real Time Market", {}), ("Day view", {"name": "RTM_Snapshot.csv"})],
)
def test_real_time_prices_are_not_stored_as_day_ahead(load, title, options):
    parsed = load("prices", snapshot(title), **options)
    assert parsed.rows["real_time_price_millipaise"].to_list() == MARKET
    assert parsed.columns == {"date", "block", "real_time_price_millipaise"}


def test_a_block_that_did_not_clear_has_no_price(load):
    parsed = load("prices", changed(snapshot(), 4, 4, "-"))
    assert parsed.rows["block"].to_list() == [1, *range(3, 97)]
    assert "a day has 96 blocks, but 2025-07-14 has 95" in parsed.notes


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"entity": "Kesari-2"}, ("Kesari-2", 55_000_000, 96)),
        ({"entity": "Stage II", "party": "kesari2"}, ("Stage II", 55_000_000, 96)),
        ({"entity": "EAST", "party": "Grand Total"}, ("EAST", 85_000_000, 96)),
    ],
)
def test_the_portal_s_party_is_found_by_name_and_announced(load, options, expected):
    parsed = load("schedules", SCHEDULE, date=DAY, **options)
    assert by_entity(parsed, "schedule_wh") == [expected]
    assert any(options["entity"] in note and "KESARI2" in note for note in parsed.notes)


def test_declared_capacity_loads_from_the_portal_and_from_delhi(load):
    assert by_entity(load("declarations", CAPACITY, date=DAY), "declared_wh") == [
        ("HILL", 30_000_000, 96),
        ("SUN", 55_000_000, 96),
    ]
    parsed = load("declarations", delhi_capacity())
    assert by_entity(parsed, "declared_wh") == [("HILL", 52_625_000, 96), ("SUN", 20_000_000, 96)]
    assert set(parsed.rows.select("date", "revision").rows()) == {(date(2025, 3, 11), 7)}
    assert by_entity(load("declarations", reply(EAST=50)), "declared_wh") == [("HILL", 65_000_000, 96)]


def delhi_with(total):
    row = [
        1,
        "EAST",
        "12DSEAST2025/07/28",
        "100.1234",
        "50.4321",
        "150.5555",
        "-2.15",
        "-4.35",
        "2.1504",
        "0.00",
        total,
    ]
    return [delhi()[0], row]


def test_delhi_s_parts_may_be_rounded_to_two_decimals(load):
    assert load("schedules", delhi_with("141.9091")).rows["schedule_wh"].to_list() == [35_477_275]


@pytest.mark.parametrize(
    "content",
    [reply(EAST=50.1), reply(EAST=50.1).encode("utf-16"), as_zip({"a.json": reply(EAST=50.1)})],
    ids=["plain", "utf-16", "zip"],
)
def test_the_portal_s_json_gives_each_party_s_net_schedule(load, content):
    rows = load("schedules", content).rows.select("entity", "date", "revision", "block", "schedule_wh")
    assert rows.rows() == [("EAST", DAY, 12, n, 12_525_000) for n in range(1, 97)]


@pytest.mark.parametrize(
    ("kind", "content", "options", "cause"),
    [
        ("schedules", SCHEDULE, {"entity": "KESARI3", "date": DAY}, "no party KESARI3: .* KESARI1, KESARI2"),
        ("schedules", SCHEDULE, {"entity": "EAST", "date": DAY}, "give --party 'Grand Total'"),
        ("schedules", CAPACITY, {"date": DAY}, "declared capacity .* import it as declarations"),
        ("declarations", SCHEDULE, {"date": DAY}, "import it as schedules"),
        ("schedules", portal_export(["OnBarReq", "OffBarReq", "Total"], "A"), {"date": DAY}, "requisitions"),
        ("schedules", portal_export(["OnBarEnt", "OffBarEnt", "Total Ent"], "A"), {"date": DAY}, "entitlements"),
        ("declarations", changed(delhi_capacity(), 1, 0, ""), {}, "row 2, column Timeslot: is blank"),
        ("prices", snapshot("DAM and RTM"), {}, "names both markets"),
        ("schedules", delhi_capacity(), {}, "Delhi SLDC's declared capacity"),
        ("declarations", delhi_capacity("IS"), {}, "injection schedule, not declarations"),
        ("schedules", delhi_capacity("ENT"), {}, "of the unknown sort"),
        ("schedules", delhi_with("141.9291"), {}, "its parts less losses make 141.9051"),
        ("schedules", [["Declared capacity for 28-07-2025 in MW"], *down()], {}, "import it as declarations"),
        ("schedules", [["Requisition for 28-07-2025 in MW"], *down()], {}, "a sheet of requisitions"),
        ("schedules", [["AvC for 28-07-2025 in MW"], *down()], {}, "as capacity_mw beside"),
        ("schedules", changed([r[:2] for r in down()], 0, 1, "DC MW"), {"entity": "A", "date": DAY}, "declared"),
        ("schedules", "entity,date,block,declared_mw\nA,2025-07-28,1,5\n", {}, "import it as declarations"),
        ("holidays", "date,block,frequency_hz\n2025-07-28,1,50\n", {}, "import it as frequency"),
        ("registers", "meter,date,block,Export Wh\nM,2025-07-28,1,5\n", {}, "has no column of registers"),
        ("readings", sem_day(), {}, "import it as sem"),
        ("meters", MASTER, {}, "import it as master"),
        ("frequency", snapshot(), {}, "import it as prices"),
        ("prices", areas(), {"area": "N1"}, "give --area one of E1, MCP"),
        ("prices", areas()[1:], {}, "column MCP: does not say its unit: give --unit rs/mwh"),
        ("prices", changed(areas(), 98, 0, ""), {}, "row 99: gives a block of 2025-07-14 again"),
        ("prices", changed(snapshot(), 5, 2, ""), {}, "row 6, column C: has no time block"),
        ("prices", snapshot("RTM"), {"market": "day-ahead"}, "is of the real-time market"),
        ("prices", snapshot("Green Day Ahead Market"), {}, "green or high-price market"),
        ("prices", "Date,Hour,MCP (Rs/MWh)\n14-07-2025,1,3000\n", {}, "export the 15-minute view"),
        ("prices", reply(A=1), {}, "import it as schedules or declarations"),
        ("schedules", reply(A=1, B=2), {"entity": "C"}, "--entity one of A, B"),
        ("schedules", reply(A=1), {"date": date(2025, 7, 29)}, "but --date says"),
        ("schedules", reply(A=50).replace("[50, ", "[51, "), {}, "A, block 1: is 51 MW, but its parts add up to 50"),
        ("schedules", reply(A=50).replace("[50, ", "["), {}, "has 95 blocks for 'A'"),
        ("schedules", reply(A=50).replace("[50, ", "[null, "), {}, "A, block 1: is blank"),
        ("schedules", reply(A=50).replace("[50, ", "[NaN, "), {}, "'NaN' is not a number"),
        ("schedules", reply(A=50).replace('"Date"', '"Date": "29-07-2025", "Date"'), {}, "Date two values"),
        ("schedules", reply(A=50)[:-9], {}, "may be cut short"),
        ("schedules", '{"ResponseBody": null, "ResponseStatus": {"Message": "No data"}}', {}, "status 'No data'"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 45 and "\n" not in value else "",
)
def test_a_file_of_another_kind_or_with_a_defect_is_named(load, kind, content, options, cause):
    with pytest.raises(InvalidFile, match=cause):
        load(kind, content, **options)


UNDER_A_CAP = """
import resource, sys
from santulan.errors import InvalidFile
from santulan.files.reader import read_file
from santulan.kinds import KINDS
with open("/proc/self/statm") as sizes:
    cap = int(sizes.read().split()[0]) * resource.getpagesize() + 512 * 2**20
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
for path in sys.argv[1:]:
    try:
        read_file(path, KINDS["schedules"])
    except InvalidFile as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the cap is measured from /proc")
def test_json_past_a_limit_is_refused_within_half_a_gigabyte(tmp_path):
    files = {
        "limit of 64 MiB": b"{" + b" " * limits.MAX_JSON_BYTES,
        "unpacks to more than the limit of 64 MiB": as_zip({"a.json": b" " * (limits.MAX_JSON_BYTES + 1)}),
        "limit of 32 levels": b"[" * 100_000,
        "limit of 200000 lists": b"[" + b"[]," * 1_000_000,
        "limit of 4000000 values": b'{"a": [' + b"1," * 30_000_000,
        "is not valid JSON": b'{"a": "' + b'\\"' * 1_000_000,
        "not a reply": b'{"a": [' + b"123456.789," * (limits.MAX_JSON_VALUES - 9) + b"1]}",
    }
    paths = [saved(tmp_path, content, f"{n}.json") for n, content in enumerate(files.values())]
    done = subprocess.run([sys.executable, "-c", UNDER_A_CAP, *paths], capture_output=True, text=True, check=True)
    assert [cause in line for cause, line in zip(files, done.stdout.splitlines(), strict=True)] == [True] * len(files)


def test_the_real_reply_gives_its_published_figures():
    parsed = read_file(real_data("schedules", "wbes-api-2025-06-01.zip"), KINDS["schedules"])
    assert parsed.rows["schedule_wh"][0] == 5_240_550_000 // 4
    assert str(Summary(KINDS["schedules"]).add(parsed)) == (
        "read as schedules, from a reply of the scheduling portal, written in MW: 96 rows; 1 entity (DELHI_UT); "
        "2025-06-01; revision 136; total schedule 1,05,821.065 MWh"
    )


def test_delhi_s_real_declared_capacity_gives_its_published_figure():
    rows = read_file(real_data("schedules", "DC_15-03-2025.csv"), KINDS["declarations"]).rows
    assert rows.filter(entity="DVC", block=1)["declared_wh"].to_list() == [270_600_000 // 4]


def test_the_exchange_s_real_export_gives_its_published_prices():
    rows = read_file(real_data("prices", "iex-2020-11.xlsx"), KINDS["prices"]).rows
    first_day = rows.filter(date=date(2020, 11, 13))["day_ahead_price_millipaise"]
    assert (rows.height, first_day[0], first_day[95]) == (768, 230_045, 229_995)
