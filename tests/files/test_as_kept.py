"""Sheets as people keep them: other units, nameplate ratios, a sheet for each day, time stamps and cut files."""

from datetime import date, datetime

import pytest

from santulan.blocks import IST
from santulan.errors import InvalidFile
from santulan.files.reader import read_kind
from santulan.files.summary import Summary
from santulan.kinds import KINDS
from santulan.kinds.transmission import POOL_USERS
from tests.files.published import stamps
from tests.files.samples import as_csv, as_xlsx, down, saved

DAY = date(2025, 7, 28)
PRICE = "date,day_ahead_price\n2025-07-28,{}\n"
KEYS, ROW = "entity,date,block,", "\nA,2025-07-28,1,"
FIVE = frozenset({"M"})


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("Exchange clearing prices INR/MWh\n" + PRICE.format(3150.4), {}),
        ("Area price Rs/MWh\n" + PRICE.format(3150.4), {}),
        ("Price \u20b9/MWh\n" + PRICE.format(3150.4), {}),
        ("Prices for July 2025 Rs./MWh\n" + PRICE.format(3150.4), {}),
        ("Prices,28-07-2025,Rs per MWh\n" + PRICE.format(3150.4), {}),
        ("Rates: Rs/kWh\n" + PRICE.format(3.1504), {}),
        ("Ceiling 10 Rs/kWh\n" + PRICE.format(315.04), {}),
        (PRICE.format(3150.4) + "Note: prices in Rs/MWh\n", {}),
        (PRICE.format(3150.4), {"unit": "rs/mwh"}),
        ("Date,Day ahead price (Rs/MWh)\n2025-07-28,3150.4\n", {}),
        ("Date,Day ahead price (\u20b9/unit)\n2025-07-28,3.1504\n", {}),
        ("date,day_ahead_price\n,Rs/MWh\n2025-07-28,3150.4\n", {}),
        ("date,day_ahead_price,Unit\n2025-07-28,3150.4,Rs/MWh\n", {}),
    ],
)
def test_a_price_s_unit_is_converted_wherever_it_is_stated(load, content, options):
    assert load("prices", content, **options).rows["day_ahead_price_millipaise"].to_list() == [315_040]


@pytest.mark.parametrize(
    ("kind", "content", "column", "expected"),
    [
        ("schedules", f"{KEYS}schedule_kwh{ROW}1250.5\n", "schedule_wh", 1_250_500),
        ("schedules", f"{KEYS}Schedule (MU){ROW}0.0125\n", "schedule_wh", 12_500_000),
        ("schedules", f"{KEYS}Schedule in kW{ROW}5000\n", "schedule_wh", 1_250_000),
        ("schedules", f"All figures in MW\n{KEYS}Schedule{ROW}50\n", "schedule_wh", 12_500_000),
        ("schedules", f"{KEYS}Schedule MW,Capacity MW{ROW}1,50\n", "capacity_wh", 12_500_000),
        ("schedules", "For 28-07-2025 (kWh)\n" + as_csv(down()), "schedule_wh", 100_000),
        ("declarations", "Declared capacity for 28-07-2025 (MW)\n" + as_csv(down()), "declared_wh", 25_000_000),
        ("receipts", 'UTR No,Entity,Date,Amount\nU1,A,19-12-2026,"50,000.00"\n', "amount_paise", 5_000_000),
        ("receipts", "UTR,Entity,Value Date,Amount (Rs lakh)\nU1,A,19-12-2026,1.5\n", "amount_paise", 15_000_000),
        ("receipts", "Rs in crore\nreference,entity,date,Amount\nU1,A,19-12-2026,2\n", "amount_paise", 2 * 10**9),
        ("entities", "Entity,Class,Rules\nA,Discom,p\n", "class", "buyer"),
        ("points", "point,from,to,formula\nX,NONE,NONE,'-(X1) -(X2)\n", "formula", "-(X1) -(X2)"),
        ("points", "point,from,to,formula\nX,NONE,NONE,'-X1' + B\n", "formula", "'-X1' + B"),
        (
            "readings",
            "meter,date,block,forward_wh,reverse_wh,Hz,freq\nM,2025-07-28,1,0,0,,0\n",
            "frequency_millihz",
            None,
        ),
    ],
)
def test_a_heading_as_people_write_it_gives_the_right_value(load, kind, content, column, expected):
    assert load(kind, content).rows[column][0] == expected


@pytest.mark.parametrize(("price", "remedy"), [(4243.11, "--unit rs/mwh"), (4.2, "--unit rs/kwh"), (1000, None)])
def test_an_implausible_price_draws_a_warning(load, price, remedy):
    assert [remedy in note for note in load("prices", PRICE.format(price)).notes] == [True] * bool(remedy)


@pytest.mark.parametrize(
    ("cell", "e7"),
    [
        ("1600/1", 1600 * 10**7),
        ("200/5 A", 40 * 10**7),
        ("220000/110", 2000 * 10**7),
        ("220 kV/110 V", 2000 * 10**7),
        ("220/0.11 kV", 2000 * 10**7),
        ("220kV/\u221a3 / 110V/\u221a3", 2000 * 10**7),
        ("400000/110", 36_363_636_364),
        (400000 / 110, 36_363_636_364),
    ],
)
def test_a_ratio_may_be_a_nameplate_s_or_a_formula_s(load, cell, e7):
    rows = [["meter", "point", "role", "PT Ratio"], ["M", "P", "main", cell]]
    assert load("meters", rows).rows["pt_ratio_e7"].to_list() == [e7]


@pytest.mark.parametrize(("forward", "expected"), [("export", (33_240, 1000)), ("import", (1000, 33_240))])
def test_an_option_says_whether_import_or_export_is_forward(load, forward, expected):
    content = "Meter No,Date,Time Block,Export Wh,kWh Import\nM,2025-07-28,1,33.24,0.001\n"
    assert (
        load("readings", content, forward=forward).rows.select("forward_milliwh", "reverse_milliwh").row(0) == expected
    )


def day_sheet(title):
    return [[f"{title} (in MW)"], *down()]


def test_a_sheet_for_each_day_loads_in_one_go(load):
    sheets = {"28.07.25": day_sheet("Schedule"), "Tue": day_sheet("Schedule for 29-07-2025"), "Notes": [["Read me"]]}
    parsed = load("schedules", as_xlsx(**sheets))
    assert sorted(parsed.rows.group_by("date").len().rows()) == [(DAY, 192), (date(2025, 7, 29), 192)]
    assert set(load("schedules", as_xlsx(**sheets), date=DAY).rows["date"]) == {DAY}


def test_a_sheet_that_kept_another_day_s_title_is_refused(load):
    sheets = dict.fromkeys(("28.07.25", "29.07.25"), day_sheet("Schedule for 28-07-2025"))
    with pytest.raises(InvalidFile, match="is named for 2025-07-29, but its title says 2025-07-28"):
        load("schedules", as_xlsx(**sheets))


def meter_sheet(times, *header):
    return [list(header or ("Time stamp", "M1 (Wh)", "M2 (Wh)")), *([time, 10.25, -2] for time in times)]


def flows(parsed):
    return sorted(parsed.rows.select("meter", "date", "block", "forward_milliwh", "reverse_milliwh").rows())


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (meter_sheet(stamps()), {}),
        (meter_sheet(stamps(1)), {}),
        (meter_sheet(stamps(), "Date", "M1", "M2"), {"unit": "wh"}),
        ([["Meter data in Wh"], *meter_sheet(stamps(), "Date & Time", "M1", "M2"), ["Total", 984, -192]], {}),
        (
            as_xlsx(
                A=meter_sheet(
                    datetime.strptime(f"{s}+0530", "%d-%m-%Y %H:%M%z").replace(tzinfo=None) for s in stamps(1)
                )
            ),
            {},
        ),
        (
            [
                ["Date", "Block", "Freq", "M1", "M2"],
                ["", "", "Hz", "kWh", "kWh"],
                *([DAY, n, 50, 0.01025, -0.002] for n in range(1, 97)),
            ],
            {},
        ),
        (
            [
                ["Time", "M1", "", "M2", ""],
                ["", *["Export Wh", "Import Wh"] * 2],
                *([s, 10.25, 0, 0, 2] for s in stamps()),
            ],
            {"forward": "export"},
        ),
    ],
    ids=["starts", "ends", "option", "title", "xlsx", "blocks", "directions"],
)
def test_a_meter_sheet_gives_each_meter_s_blocks(load, content, options):
    expected = [
        (meter, DAY, n, *flow) for meter, flow in (("M1", (10_250, 0)), ("M2", (0, 2000))) for n in range(1, 97)
    ]
    assert flows(load("readings", content, **options)) == expected


def test_a_blank_in_a_meter_sheet_is_missing_and_not_zero(load):
    rows = meter_sheet(stamps(count=2))
    rows[1][1] = ""
    assert [row[:3] for row in flows(load("readings", rows))] == [("M1", DAY, 2), ("M2", DAY, 1), ("M2", DAY, 2)]


def test_time_stamps_serve_in_a_plain_table_and_a_wide_one(load):
    rows = load("frequency", "Timestamp,Frequency\n2025-07-29 00:00,50\n2025-07-29 00:15,49.9\n", times="end").rows
    assert rows.select("date", "block").rows() == [(DAY, 96), (date(2025, 7, 29), 1)]
    rows = load("schedules", down(stamps(1)), unit="mwh", entity="WEST").rows
    assert rows.select("date", "block", "schedule_wh").rows() == [(DAY, n, n * 10**6) for n in range(1, 97)]


def readings(*labels):
    return "meter,date,block,forward_wh,reverse_wh\n" + "".join(f"M,2025-07-28,{label},1,0\n" for label in labels)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (readings("00:00-00:05", "23:55-24:00", "00:15-00:30"), [(1, 1), (96, 3), (2, None)]),
        (readings(1, 5, 288), [(1, 1), (2, 2), (96, 3)]),
        (readings("00:00", "00:10", "00:15"), [(1, 1), (1, 3), (2, 1)]),
        ([["Time", "M (Wh)"], *([stamp, 1] for stamp in stamps(0, 4, 5))], [(1, 1), (1, 2), (1, 3), (2, 1)]),
    ],
    ids=["spans", "numbers", "times", "stamps"],
)
def test_a_five_minute_record_is_a_part_of_its_block(load, content, expected):
    assert load("readings", content, five_minute_meters=FIVE).rows.select("block", "part").rows() == expected


def test_numbers_up_to_96_stay_blocks_for_a_five_minute_meter(load):
    parsed = load("readings", readings(1, 96), five_minute_meters=FIVE)
    assert (parsed.rows["block"].to_list(), "part" in parsed.rows.columns) == ([1, 96], False)
    assert "15-minute blocks" in parsed.notes[0]


CUT = f"{KEYS}schedule_mwh\nA,2025-07-28,1,1290.125\nA,2025-07-28,2,1301.500\nA,2025-07-28,3,13"


@pytest.mark.parametrize(
    ("kind", "content", "options", "cause"),
    [
        ("schedules", CUT, {}, "row 4: may be cut short, .* 13, has fewer decimals"),
        ("schedules", CUT + "12.7", {"skip_invalid": True}, "row 4: may be cut short"),
        ("schedules", f"{KEYS}Schedule,Capacity{ROW}1,50\n", {"unit": "mwh"}, "column Capacity: may be MW"),
        ("prices", "In Rs/MWh\ndate,Normal rate (paise/kWh)\n2025-07-28,1\n", {}, "says that figures are in Rs/MWh"),
        ("prices", "Rs/MWh and paise/kWh\n" + PRICE.format(1), {}, "may be in paise/kWh or Rs/MWh"),
        ("prices", "In Rs/MWh\n" + PRICE.format(1), {"unit": "rs/kwh"}, "says that figures are in Rs/MWh"),
        ("prices", "date,Day ahead price (USD)\n2025-07-28,1\n", {}, "like day_ahead_price .paise/kWh."),
        ("prices", "date,Hour,normal_rate\n2025-07-28,1,400\n2025-07-28,2,410\n", {}, "if Hour has the blocks"),
        ("receipts", "UTR,Entity,Date,Amount,Dr/Cr\nU,A,19-12-2026,5,DR\n", {}, "column Dr/Cr: marks a debit"),
        ("meters", "meter,point,role,pt_ratio\nM,P,main,220/110\n", {}, "like 220kV/110V"),
        ("meters", "meter,point,role,ct_ratio\nM,P,main,800-400/1\n", {}, "is not a number"),
        ("readings", "meter,date,block,Export Wh,Import Wh\nM,2025-07-28,1,1,0\n", {}, "--forward export or"),
        ("readings", "meter,date,block,Forward,Reverse\nM,2025-07-28,1,1,0\n", {}, "column Forward: .* --unit wh"),
        ("readings", readings("00:00-00:05"), {}, "record_minutes 5"),
        ("readings", meter_sheet(stamps(), "Time", "M1", "M2"), {}, "say which with --unit wh"),
        ("readings", meter_sheet(stamps(count=97)), {}, "--times start or --times end"),
        ("readings", meter_sheet(stamps(count=24, minutes=60)), {}, "60 minutes apart"),
        ("readings", meter_sheet(stamps(minutes=5)), {}, "record_minutes 5"),
        ("readings", meter_sheet(stamps(), "Time", "M1 (Wh)", "M2 (kWh)"), {}, "the same unit"),
        ("readings", meter_sheet(stamps(), "Time", "M1", "M1"), {"unit": "wh"}, "needs one column of net energy"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_a_refusal_names_the_column_and_the_remedy(load, kind, content, options, cause):
    with pytest.raises(InvalidFile, match=cause):
        load(kind, content, **options)


def test_a_weak_sign_of_a_cut_is_noted_and_a_whole_last_line_is_not(load):
    assert "row 4 may be cut short" in load("schedules", CUT.replace(".125", "").replace(".500", "")).notes[0]
    assert load("schedules", CUT + "12.750").notes == load("schedules", CUT + "\n").notes == []


@pytest.mark.parametrize(("cell", "end"), [("2025-07-31 00:00:00", "2025-08-01"), ("2025-07-31 00:00", "2025-07-31")])
def test_a_last_day_that_a_program_saved_with_seconds_is_kept(load, cell, end):
    parsed = load("entities", f"entity,class,rules,valid_to\nA,buyer,p,{cell}\n")
    assert parsed.rows["valid_to"][0] == datetime.fromisoformat(end).replace(tzinfo=IST)
    assert "under valid_to" in parsed.notes[0]


def test_a_pool_s_row_of_totals_is_skipped(tmp_path):
    content = "entity,drawal_mwh,contracted_mwh,exempt_mwh\nNORTH,600,640,0\nSOUTH,400,410,10\nTotal,1000,1050,10\n"
    parsed = read_kind(saved(tmp_path, content), POOL_USERS)
    assert parsed.rows["entity"].to_list() == ["NORTH", "SOUTH"]
    assert parsed.notes[0].endswith("4 ('Total')")


def test_the_summary_adds_up_the_parts_of_a_file(load):
    first, second = (
        load("schedules", f"{KEYS}schedule_mw\n{row}\n") for row in ("A,2025-07-28,1,5", "B,2025-07-30,1,2")
    )
    assert (first.columns, str(Summary(KINDS["schedules"]).add(first).add(second))) == (
        {"entity", "date", "block", "schedule_wh"},
        "read as schedules, written in MW: 2 rows; 2 entities (A, B); 2 days from 2025-07-28 to 2025-07-30; "
        "total schedule 1.75 MWh",
    )
