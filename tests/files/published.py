"""Made-up files in the layouts that the exchange, the scheduling portal and Delhi SLDC publish."""

import json
from datetime import datetime, timedelta

from tests.files.samples import SPANS

SPACED = [span.replace("-", " - ") for span in SPANS]


def snapshot(title="Day view"):
    """Block n clears at 3,000.25 + 10 n Rs/MWh."""
    return [
        [title],
        ["Date: 14-07-2025"],
        ["Date", "Hour", "Time Block", "MCV (MW)", "MCP (Rs/MWh) *", "Weighted MCP (Rs/MWh)"],
        *(
            ["14-07-2025", (n + 3) // 4, span, "400.00", f"{3000 + 10 * n}.25", "1.00"]
            for n, span in enumerate(SPACED, 1)
        ),
        ["Date", "Summary", "MCV", "MCP (Rs/MWh) *"],
        ["14-07-2025", "Total (MWh)", "9600.00"],
        ["", "Avg (MW)", "400.00", "3485.25"],
    ]


def areas():
    """Two days of the snapshot's prices, with E1 dearer by 10 Rs/MWh."""
    rows = [["Exchange clearing prices INR/MWh"], ["Date | Hour | Time Block", "", "", "E1", "MCP"]]
    for day in ("14-07-2025", "15-07-2025"):
        for n, span in enumerate(SPACED, 1):
            rows.append(
                [day * (n == 1), (n + 3) // 4 if n % 4 == 1 else "", span, f"{3010 + 10 * n}.25", f"{3000 + 10 * n}.25"]
            )
    return [
        *rows,
        ["Date", "", "", "E1", "MCP"],
        ["14-07-2025", "Average (RTC)", "", "3495.25", "3485.25"],
        ["", "Peak", "", 1, 1],
    ]


def portal_export(parts, *parties):
    """Party n has 100 n MW in its first part and 20 MW in its second."""
    figures = [figure for n, _ in enumerate(parties, 1) for figure in (100 * n, 20, 100 * n + 20)]
    figures.append(sum(figures[2::3]))
    return [
        ["Time Block", "Time Desc", *(party for party in parties for _ in range(3)), "Grand Total"],
        ["", "", *parts * len(parties), ""],
        *([n, span, *figures] for n, span in enumerate(SPANS, 1)),
        ["", "MWHR", *(24 * figure for figure in figures)],
    ]


def delhi_capacity(code="DC"):
    return [
        ["Timeslot", "Revisionno", "HILL", "SUN"],
        *([span, f"7{code}2025/03/11", "210.50", "80.00"] for span in SPANS),
    ]


def reply(**megawatts):
    """Each party has these MW all day, in two parts, and a share of a station that declares 260 MW."""
    declared = {"ThermalDCJsonData": {"SellerInpOnbarAmount": [200] * 96, "SellerInpTotalAmount": [260] * 96}}
    groups = [
        {
            "Acronym": party,
            "NetScheduleSummary": {
                "TotalNetSchdAmount": [total] * 96,
                "NetSchdDataList": [{"NetSchdAmount": [total - 10] * 96}, {"NetSchdAmount": [10] * 96}],
            },
            "DeclarationList": [
                {"UtilAcronym": "HILL", "UnitAcronym": "", "RevisionNo": 3, "DeclarationData": declared}
            ],
        }
        for party, total in megawatts.items()
    ]
    return json.dumps({"ResponseBody": {"Date": "28-07-2025", "FullSchdRevisionNo": 12, "GroupWiseDataList": groups}})


def stamps(first=0, count=96, minutes=15):
    midnight = datetime.fromisoformat("2025-07-28")
    return [f"{midnight + timedelta(minutes=minutes * n):%d-%m-%Y %H:%M}" for n in range(first, first + count)]
