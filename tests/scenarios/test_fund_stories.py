"""Plays each folder's story.txt: a line is a time, an act and its arguments. `TABLE=FILE` names an expected table."""

import csv
import shlex
from dataclasses import replace
from datetime import date
from pathlib import Path

import polars as pl
import pytest

from santulan.accounts.deviation.weekly import DEVIATION
from santulan.accounts.engine.settle import settle
from santulan.accounts.fund import jobs as fund_jobs
from santulan.accounts.fund import operations
from santulan.accounts.fund.reports import REPORTS
from santulan.blocks import Period
from santulan.store import runs
from santulan.workflows.importing import import_files
from santulan.workflows.issue import issue
from santulan.workflows.status import status
from tests.support import fund
from tests.support.desk import week


class Story:
    def __init__(self, desk, folder):
        self.desk, self.site, self.folder = desk, desk.site, folder
        self.entities = [row["entity"] for row in self._rows("entities.csv")]
        self.do_import("entities", "entities.csv")
        fund.connect(desk, self.entities)

    def _rows(self, name):
        return csv.DictReader((self.folder / name).read_text().splitlines())

    def _drawal(self, name):
        return {
            (row["entity"], date.fromisoformat(row["date"]), block): int(row["drawal_mwh"])
            for row in self._rows(name)
            for block in range(int(row["from_block"]), int(row["to_block"]) + 1)
        }

    def _expect(self, tables, *pairs):
        for name, file in (pair.split("=") for pair in pairs):
            header, *rows = (self.folder / "expected" / file).read_text().splitlines()
            assert fund.cells(next(t for t in tables if t.name == name), *header.split(",")) == rows, file

    def do_import(self, kind, name):
        import_files(self.site, kind, [self.folder / name])

    def do_schedule(self, monday):
        fund.schedule(self.desk, self.entities, week(monday))

    def do_meter(self, monday, name):
        self.do_schedule(monday)
        fund.read(self.desk, fund.on_schedule(self.entities, week(monday)) | self._drawal(name))

    def do_correct(self, name, reason):
        fund.read(self.desk, self._drawal(name), reason=reason)

    def do_issue(self, monday, *expected):
        settle(self.site, DEVIATION, week(monday))
        statement = issue(self.site, DEVIATION, week(monday)).statement
        with self.site.database.connection() as connection:
            self._expect(runs.statement_tables(connection, statement), *expected)

    def do_pay(self, entity, reference, *signatories):
        operations.pay_out(self.site, entity, None, reference, signatories)

    def do_draw(self, entity, reference):
        operations.draw_lc(self.site, entity, None, reference)

    def do_restore(self, entity):
        operations.restore_lc(self.site, entity, None)

    def do_interest(self):
        fund_jobs.daily(self.site)

    def do_report(self, name, *expected):
        year = None if "=" in expected[0] else Period.parse("year", expected[0])
        self._expect(REPORTS[name](self.site, year, None), *expected[bool(year) :])

    def do_status(self, file, *topics):
        table = status(self.site)
        self._expect([replace(table, rows=table.rows.filter(pl.col("topic").is_in(topics)))], f"status={file}")


@pytest.mark.parametrize("story", sorted(Path(__file__).parent.glob("*/story.txt")), ids=lambda path: path.parent.name)
def test_story(desk, story):
    fund.set_clock(desk, "2025-01-01")
    player = Story(desk, story.parent)
    for time, act, *arguments in map(shlex.split, story.read_text().splitlines()):
        fund.set_clock(desk, time)
        getattr(player, f"do_{act}")(*arguments)
