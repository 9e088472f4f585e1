"""Feeds a desk with the site of tests/scenarios/transmission-month, or with a variation of it."""

import csv
from decimal import Decimal

from santulan.accounts.engine.settle import settle
from santulan.blocks import Period
from santulan.store import runs
from santulan.workflows.accounts import ACCOUNTS
from santulan.workflows.importing import import_files
from tests.support.desk import blocks
from tests.support.needs import ROOT

SCENARIO = ROOT / "tests" / "scenarios" / "transmission-month"
EXAMPLES = ROOT / "examples" / "transmission"
SEPTEMBER = Period.parse("month", "2025-09")
OCTOBER = SEPTEMBER.next()


def bring(desk, kind, *paths, **options):
    return import_files(desk.site, kind, paths, **options)


def load_master(desk, pack=None):
    if pack:
        desk.configure(f'[site]\ntransmission_rules = "{pack}"\nautomatic_issue = true')
    bring(desk, "entities", SCENARIO / "entities.csv")
    bring(desk, "points", SCENARIO / "points.csv")
    points = [row["point"] for row in csv.DictReader((SCENARIO / "points.csv").read_text().splitlines())]
    desk.load("meters", "meter,point,role", *(f"{point},{point},main" for point in points))


def load_flows(desk, *changes, month=SEPTEMBER, **options):
    """`changes` are more rows of flows.csv. One with no forward_mw takes those readings away."""
    readings = {}
    lines = [*(SCENARIO / "flows.csv").read_text().splitlines()[1:], *changes]
    for point, *span, forward, reverse, reactive in csv.reader(lines):
        first_day, last_day, first_block, last_block = map(int, span)
        cells = ",".join(
            str(Decimal(mw) * 250_000) if mw else "" for mw in (forward, reverse, reactive, reactive and "0")
        )
        for day in month.days[first_day - 1 : last_day]:
            for block in range(first_block, last_block + 1):
                readings[f"{point},{day},{block}"] = cells if forward else None
    header = "meter,date,block,forward_wh,reverse_wh,forward_varh,reverse_varh"
    desk.load(
        "readings", "\n".join([header, *(f"{key},{cells}" for key, cells in readings.items() if cells)]), **options
    )


def load_prices(desk):
    rows = (f"{day},{block},{400 if block <= 48 else 590},400" for day, block in blocks(SEPTEMBER))
    desk.load("prices", "\n".join(["date,block,marginal_price,day_ahead_price", *rows]))


def settled(desk, account, month=SEPTEMBER):
    """The run's gaps, and its tables by name."""
    run = settle(desk.site, ACCOUNTS[account], month)
    with desk.site.database.connection() as connection:
        return run.gaps, {table.name: table for table in runs.tables(connection, run.run_id)}


def booked(desk, account, month=SEPTEMBER):
    run = settle(desk.site, ACCOUNTS[account], month)
    with desk.site.database.connection() as connection:
        return runs.lines(connection, run.run_id)


def figures(text):
    return [Decimal(word) for word in text.split()]
