"""Small files in each format, written for these tests."""

import csv
import io
import zipfile

import xlsxwriter

SPANS = [f"{m // 60:02}:{m % 60:02}-{(m + 15) // 60:02}:{(m + 15) % 60:02}" for m in range(0, 1440, 15)]

MASTER = """LOC_ID\tMETER NO.  CTR  PTR  PLACE OF INSTALLATION

AB-01   XY-1001-A  500   3636.3636  400 KV NORTH LINE 1
KO-AD\tXY-1002-A  1000  2000.0000\t220 KV SOUTH LINE
"""

FORMULAE = """FSTART
01   (AB-91)   M2
     +(AB-01)
     -( KO-AD)
02  +(AB-92)
     (AB-91)*0.98
END
-----------
"""


def saved(folder, content, name="file.csv"):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def as_csv(rows, separator=","):
    text = io.StringIO()
    csv.writer(text, delimiter=separator).writerows(rows)
    return text.getvalue()


def as_xlsx(**sheets):
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"default_date_format": "dd/mm/yyyy hh:mm"}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row)
    return content.getvalue()


def as_zip(members, method=zipfile.ZIP_DEFLATED):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", method) as archive:
        for name, member in members.items():
            archive.writestr(zipfile.ZipInfo(name), member, method)
    return content.getvalue()


def sem_day(meter="XY-1001-A", day="28-07-25", width=4, blocks=96):
    """Block n has code 47 and n + 0.25 Wh."""
    lines = [f"{meter}  1000.0   20.5   3.0  {day}"]
    for first in range(0, blocks, width):
        pairs = "".join(f"  47  +{n + 1:02}.25" for n in range(first, min(first + width, blocks)))
        lines.append(f"{first // 4:02}{pairs}")
    return "\n".join(lines) + "\n"


def sem_week(meter="XY-1001-A", last_blocks=42):
    heading = "WEEK FROM 0000 HRS OF 28-07-25 TO 1033 HRS OF 29-07-25\n"
    return heading + sem_day(meter, width=16) + sem_day(meter, "29-07-25", 16, last_blocks)


def across(labels=range(1, 97)):
    """EAST has 100 in each block, and WEST has the block's number."""
    return [["Entity", "Date", *labels], ["EAST", "28-07-2025", *[100] * 96], ["WEST", "28-07-2025", *range(1, 97)]]


def down(labels=range(1, 97)):
    return [["Block", "EAST", "WEST"], *([label, 100, n] for n, label in enumerate(labels, 1))]


def delhi():
    """The net drawal is 100 + 20.5 + 3 - 1.5 = 122 MW."""
    totals = ["Total_EXPP", "OpenAccess", "InterDiscomTransfer", "Losses", "idtexbil", "Total"]
    net = [100, 20.5, 3, 1.5, 0, 122]
    return [
        ["timeslot", "discomcode", "revisionno", "HILL", "SUN", *totals],
        *([n, "EAST", "12DSEAST2025/07/28", 60, 40, *net] for n in range(1, 97)),
        *([""] * 5 + net for _ in range(96)),
    ]


def portal():
    """HILL has 40 MW and SUN 60 MW all day."""
    return [
        ["Time Block", "Time Desc", *["HILL"] * 3, *["SUN"] * 3, "Grand Total", ""],
        ["", "", *["ISGS", "RRAS", "Total"] * 2, "", ""],
        *([n, span, 40, 0, 40, 60, 0, 60, 100, ""] for n, span in enumerate(SPANS, 1)),
        ["", "Average", 40, 0, 40, 60, 0, 60, 100, ""],
        ["", "MWHR", 960, 0, 960, 1440, 0, 1440, 2400, ""],
    ]
