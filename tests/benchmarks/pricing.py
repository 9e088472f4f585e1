"""Pricing, in memory and as a command, against the Decimal oracle; and the start of `santulan --help`."""

import subprocess
import sys
import tempfile
from datetime import date
from functools import partial
from itertools import chain
from pathlib import Path

import polars as pl

from santulan.blocks import Period
from santulan.calc.deviation import price as deviation
from santulan.kinds.inputs import PRICE_BLOCKS
from santulan.rules.book import RuleBook
from santulan.units import decimals
from tests.benchmarks.measuring import Figure, apart, command, medians, rate_ratio, timed
from tests.calc.deviation import oracle
from tests.calc.deviation.random_blocks import frame, random_days

PACKS = ("wberc-2020", "cerc-2024")
HEAVY = {"polars", "numpy", "psycopg", "pydantic", "pymodbus", "paho", "jinja2", "xlsxwriter", "pygal", "apscheduler"}
_DAYS = Period.of("week", date(2025, 7, 28)).days
_BLOCKS_OF_ONE_OF_EACH_CLASS = 8600


def _write(count, folder):
    """Seeded blocks of every class, as the engine's frame and as a user's file."""
    blocks = list(chain(*random_days(1, _DAYS, each=count // _BLOCKS_OF_ONE_OF_EACH_CLASS + 1)))[:count]
    assert len(blocks) == count
    rows = frame(blocks, PACKS[0])
    rows.write_parquet(folder / "blocks.parquet")
    columns = (decimals(f.column, f.places).alias(f.header) if f.places else f.column for f in PRICE_BLOCKS.fields)
    rows.select(columns).write_csv(folder / "blocks.csv")


def _engine(folder, pack):
    """Like the oracle, it is timed once its blocks and its rules are in memory."""
    rows, book = pl.read_parquet(folder / "blocks.parquet").rechunk(), RuleBook.shipped()
    book.pack(pack)
    return timed(deviation.price, rows.with_columns(rules=pl.lit(pack)), book)


def _oracle(folder, pack):
    return timed(oracle.price, oracle.read(folder / "blocks.csv"), pack)


def pricing(bench):
    count = bench.sized(1_000_000, 500)
    with tempfile.TemporaryDirectory() as name:
        apart(_write, count, folder := Path(name))
        for pack in PACKS[: bench.sized(2, 1)]:
            trials = (partial(apart, work, folder, pack) for work in (_engine, _oracle))
            yield rate_ratio(f"Pricing {count:,} blocks, {pack}", *medians(bench.repeats, *trials), 20)


def price_command(bench):
    count = bench.sized(400_000, 500)
    with tempfile.TemporaryDirectory() as name:
        apart(_write, count, Path(name))
        path, python = Path(name) / "blocks.csv", partial(apart, command, sys.executable)
        ours = partial(python, "-m", "santulan", "price", path, "--rules", PACKS[0], "--format", "csv")
        samples = medians(bench.repeats, ours, partial(python, oracle.__file__, path, PACKS[0]))
        yield rate_ratio(f"santulan price, {count:,} blocks", *samples, 3)


def help_command(bench):
    words = ("-m", "santulan", "--help")
    (sample,) = medians(bench.repeats, partial(apart, command, sys.executable, *words))
    imports = subprocess.run([sys.executable, "-X", "importtime", *words], capture_output=True, text=True, check=True)
    heavy = HEAVY & {line.rpartition("|")[2].strip() for line in imports.stderr.splitlines()}
    yield Figure("santulan --help", f"{sample}; heavy libraries: {', '.join(heavy) or 'none'}", "none", not heavy)
