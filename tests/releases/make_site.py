"""Saves a small site with the Santulan that is on the path: `python tests/releases/make_site.py FOLDER`.

Run it once for each release, from that release's checkout. It uses only names that the first release had.
The site is the transmission scenario's September, with a plant of most classes beside it.
"""

import csv
import json
import lzma
import random
import shutil
import sys
import tempfile
from datetime import date, datetime, timedelta
from pathlib import Path

import polars as pl
from santulan.service.screening import Parcel
from santulan.service.spool import Spool
from santulan.workflows.site import Site

from santulan.blocks import IST, Period
from santulan.store import runs
from santulan.workflows import fund_acts, jobs
from santulan.workflows.importing import import_files
from santulan.workflows.maintenance import run_on_embedded
from santulan.workflows.reports import report
from santulan_drivers.readings import Batch, Event, Reading

ROOT = Path(__file__).parents[2]
SCENARIO = ROOT / "tests" / "scenarios" / "transmission-month"
MONTH = Period.parse("month", "2025-09")
BLOCKS = [(day, block) for day in MONTH.days for block in range(1, 97)]
SAVED_AT = datetime(2025, 10, 20, 10, tzinfo=IST)
# Plants that are metered from a buyer, and stay for the first week. Each has its class, pack and MW.
PLANTS = {
    "SUN": ("solar", "cerc-2024", 8),
    "BREEZE": ("wind", "cerc-2024", 6),
    "RIVER": ("run-of-river", "cerc-2024", 12),
    "TRIAL": ("infirm", "cerc-2024", 2),
    "CAPTIVE": ("seller", "ours", 16),
}
FILES = {
    "santulan.toml": '[site]\nname = "Example SLDC"\ntransmission_rules = "merc-2016"\nautomatic_issue = true\n',
    "packs/ours.toml": """extends = "wberc-2020"

[[rules.deviation.daily_limit.seller_percent]]
value = 2
from = 2025-04-01
clause = "A site order"
basis = "text"
""",
    "profiles/mqtt/vendor.toml": """topic = "ami/{meter}/lp"
blocks = "records"

[time]
field = "t"
form = "%d-%m-%Y %H:%M"
utc_offset = "+05:30"
marks = "end"

[values]
forward_wh = { field = "imp", scale = 1000, round = true }
reverse_wh = { field = "exp", scale = 1000, round = true }
""",
}


def figures(tables):
    """Each table's parties, dates and numbers as text. Labels are left out, since a later release may reword them."""
    found = {}
    for table in tables:
        for name, dtype in table.rows.schema.items():
            if name in ("entity", "party", "customer", "statement") or dtype.is_numeric() or dtype == pl.Date:
                found.setdefault(f"{table.name}.{name}", []).extend(table.rows[name].cast(pl.String))
    return found


def reports(site):
    """The figures of every statement as it was issued, and of the reports on today's data and on the fund."""
    with site.database.connection() as connection:
        issued = runs.statements(connection)
    named = {s: "weekly" if s.account == "deviation" else s.account for s in issued}
    found = {s.number: figures(report(site, name, s.period, None, s.revision)) for s, name in named.items()}
    for name in ("deviation", "daily", "table-a", "table-b", "table-d", "readings"):
        found[name] = figures(report(site, name, Period.of("day", MONTH.first)))
    for name in ("ledger", "journal", "ageing", "interest", "lc", "disputes", "entities", "points", "meters"):
        found[name] = figures(report(site, name, None))
    return found


def _load(site, kind, header, rows, **options):
    path = site.home / f"{kind}.csv"
    path.write_text("\n".join([header, *rows]) + "\n")
    import_files(site, kind, [path], **options)


def _readings():
    lines = list(csv.reader((SCENARIO / "flows.csv").read_text().splitlines()[1:]))
    lines += [(name, 1, 30, 1, 96, mw, 0, "") for name, (_, _, mw) in PLANTS.items()]
    found = {}
    for point, *span, forward, reverse, reactive in lines:
        first_day, last_day, first_block, last_block = map(int, span)
        varh = f"{int(reactive) * 250_000},0" if reactive else "30000,0" if point == "WEST-132" else ","
        for day in MONTH.days[first_day - 1 : last_day]:
            for block in range(first_block, last_block + 1):
                kv = "125" if point == "WEST-132" else ""
                found[point, day, block] = f"{int(forward) * 250_000},{int(reverse) * 250_000},{varh},{kv}"
    return [f"{point},{day},{block},{cells}" for (point, day, block), cells in found.items()]


def _load_inputs(site):
    chance = random.Random(1)
    for kind in ("entities", "points"):
        import_files(site, kind, [SCENARIO / f"{kind}.csv"])
    plants = [f"{name},{kind},{pack},2025-09-01,2025-09-07" for name, (kind, pack, _) in PLANTS.items()]
    _load(site, "entities", "entity,class,rules,valid_from,valid_to", plants)
    _load(site, "points", "point,from,to,valid_from,valid_to", [f"{n},{n},WEST,2025-09-01,2025-09-07" for n in PLANTS])
    points = [*(line.split(",")[0] for line in (SCENARIO / "points.csv").read_text().splitlines()[1:]), *PLANTS]
    _load(site, "meters", "meter,point,role", [f"{point},{point},main" for point in points])
    _load(site, "readings", "meter,date,block,forward_wh,reverse_wh,forward_varh,reverse_varh,voltage_kv", _readings())
    planned = {"GEN": 690, "EAST": 530, "WEST": 430, "MILL": 4} | {n: mw for n, (_, _, mw) in PLANTS.items()}
    # The first day varies from block to block, and the others are flat, which keeps the saved database small.
    swing = {(n, b): chance.choice([-4, -1, 0, 1, 4]) / 16 for n in planned for b in range(1, 97)}
    schedules = [
        f"{name},{day},{block},{0 if name == 'TRIAL' else mw * (1 + swing[name, block] * (day.day == 1))},{mw / 2}"
        for name, mw in planned.items()
        for day, block in BLOCKS
        if name not in PLANTS or day.day <= 7
    ]
    _load(site, "schedules", "entity,date,block,schedule_mw,capacity_mwh", schedules)
    hertz = [f"{d},{b},{chance.randrange(4984, 5012) / 100 if d.day == 1 else 50}" for d, b in BLOCKS]
    _load(site, "frequency", "date,block,frequency_hz", hertz)
    prices = [f"{day},{block},{400 if block <= 48 else 590},400,450,300" for day, block in BLOCKS]
    _load(site, "prices", "date,block,marginal_price,day_ahead_price,normal_rate,reference_rate", prices)
    _load(site, "stations", "entity,installed_mw,auxiliary_percent", ["GEN,1000,8"])
    _load(site, "declarations", "entity,date,block,declared_mw", [f"GEN,{day},,900" for day in MONTH.days])
    _load(site, "lcs", "lc,entity,amount_rs,valid_from,valid_to", ["LC-1,EAST,5000000,2025-04-01,2026-03-31"])
    import_files(site, "tariff", [SCENARIO / "tariff-april.toml", SCENARIO / "tariff-september.toml"])
    import_files(site, "open-access", [ROOT / "examples" / "transmission" / "open-access-customer.toml"])
    for kind in ("contracted-energy", "short-term-use"):
        import_files(site, kind, [SCENARIO / f"{kind}.csv"])


def _run_jobs(site):
    for span in ("day", "week", "month"):
        outcome = jobs.run_job(site, span)
        assert outcome.failed == []
        print(*outcome.issued)


def save(folder):
    home, clock = Path(tempfile.mkdtemp(prefix="santulan-")), [SAVED_AT - timedelta(days=18)]
    modbus = ROOT / "drivers" / "santulan_drivers" / "modbus" / "profiles" / "santulan-cumulative.toml"
    for name, text in (FILES | {"profiles/modbus/panel.toml": modbus.read_text()}).items():
        for root in (home, folder / "site"):
            (root / name).parent.mkdir(parents=True, exist_ok=True)
            (root / name).write_text(text)
    with Site.open(home, actor="accounts cell", now=lambda: clock[0]) as site:
        _load_inputs(site)
        _run_jobs(site)
        clock[0] = SAVED_AT
        header = "meter,date,block,forward_wh,reverse_wh"
        _load(site, "readings", header, ["EAST-220,2025-09-23,60,126000000,0"], reason="Read again on site")
        _load(site, "gaming", "entity,date,block,order", ["GEN,2025-09-09,10,Order 7 of 2025"])
        _load(site, "regional-bills", "week,received_on,amount_rs", ["2025-09-22,2025-10-02,-150000"])
        _load(site, "receipts", "reference,entity,date,amount_rs", ["UTR-1,EAST,2025-10-15,2500000"])
        signed = ["Director", "Accounts officer"]
        fund_acts.adjust(site, "RIVER", 500_000_000, "Balance from the earlier books", signed, book="deviation")
        fund_acts.pay_out(site, "RIVER", 4_000_000, "PAY-1", signed)
        fund_acts.raise_dispute(
            site, "EAST", "deviation/2025-09-08/R0", 500_000, "A meter is in doubt", book="deviation"
        )
        _run_jobs(site)
        (folder / "figures.json.xz").write_bytes(lzma.compress(json.dumps(reports(site)).encode()))
    assert run_on_embedded(home, "pg_dump", ["--no-owner", "--no-privileges", f"--file={home}/dump"], create=False) == 0
    (folder / "database.sql.xz").write_bytes(lzma.compress((home / "dump").read_bytes(), preset=9))
    start = datetime.combine(date(2025, 10, 1), datetime.min.time(), IST)
    batch = Batch(
        [Reading("TIE", start, 90_000, 0, 12, 0, 49_990, 401_000)], [], [Event("TIE", start, "reset", "Reset")]
    )
    Spool(folder / "site" / "spool", 1 << 20).append([Parcel("mqtt", SAVED_AT, batch)])
    shutil.rmtree(home)


if __name__ == "__main__":
    save(Path(sys.argv[1]))
