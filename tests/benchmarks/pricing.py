"""Times the engine and `santulan price` against the oracle: python -m tests.benchmarks.pricing"""

import os
import subprocess
import sys
import tempfile
import time
from datetime import date, timedelta
from itertools import chain
from pathlib import Path

import polars as pl

from santulan.kinds.inputs import PRICE_BLOCKS
from santulan.rules.book import RuleBook
from santulan.settlement.deviation import price
from santulan.units import decimals
from tests.settlement import oracle
from tests.settlement.random_blocks import frame, random_days

WEEK = [date(2025, 7, 28) + timedelta(days) for days in range(7)]


def seconds(work):
    """The least elapsed time and the least processor time, with that of children, in three runs."""
    runs = []
    for _ in range(3):
        elapsed, busy = time.perf_counter(), sum(os.times()[:4])
        work()
        runs.append((time.perf_counter() - elapsed, sum(os.times()[:4]) - busy))
    return [min(times) for times in zip(*runs, strict=True)]


def compare(what, ours, theirs):
    for clock, engine, plain in zip(("elapsed", "processor"), seconds(ours), seconds(theirs), strict=True):
        print(f"{what}, {clock}: {engine:.2f} s, oracle {plain:.2f} s, {plain / engine:.1f} times")


def in_memory(blocks, pack):
    rows = frame(blocks, pack)
    compare(
        f"{len(blocks)} blocks, {pack}", lambda: price(rows, RuleBook.shipped()), lambda: oracle.price(blocks, pack)
    )


def as_processes(blocks, pack):
    def process(*arguments):
        return lambda: subprocess.run([sys.executable, *arguments], capture_output=True, check=True)

    columns = (
        decimals(f.column, f.places).alias(f.header) if f.places else pl.col(f.column) for f in PRICE_BLOCKS.fields
    )
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "blocks.csv"
        frame(blocks, pack).select(columns).write_csv(path)
        command = process("-m", "santulan", "price", path, "--rules", pack, "--format", "csv")
        compare(f"{len(blocks)} blocks, CSV to CSV", command, process(oracle.__file__, path, pack))


if __name__ == "__main__":
    million = list(chain(*random_days(1, WEEK, each=116)))[:1_000_000]
    in_memory(million, "cerc-2024")
    in_memory(million, "wberc-2020")
    as_processes(million[:400_000], "cerc-2024")
