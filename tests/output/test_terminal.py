"""On a terminal, a table fits the width and keeps every figure whole."""

import fcntl
import os
import pty
import struct
import subprocess
import sys
import termios
from contextlib import suppress
from decimal import Decimal

import polars as pl
from hypothesis import given, settings
from hypothesis import strategies as st
from rich.cells import cell_len

from santulan.output.plain import text_lines
from santulan.output.terminal import fitted_lines
from santulan.tables import Table
from santulan.units import indian
from tests.support.needs import environment
from tests.support.small_site import MONDAY, load_week

FIGURES = st.decimals(-(10**13), 10**13, places=2).map(lambda value: value + 0)
WORDS = st.lists(st.sampled_from(["meter", "পশ্চিমবঙ্গ", "電力", "L" * 100, "Rs 12,34,567.89", "a"]), max_size=12).map(
    " ".join
)


@settings(max_examples=80)
@given(st.data(), st.integers(1, 4), st.lists(st.booleans(), min_size=1, max_size=16), st.integers(80, 130))
def test_any_table_fits_with_every_figure_whole(data, height, numeric, width):
    columns = {
        f"column_{place}": pl.Series(
            data.draw(st.lists(FIGURES if is_figure else WORDS, min_size=height, max_size=height)),
            dtype=pl.Decimal(38, 2) if is_figure else pl.String,
        )
        for place, is_figure in enumerate(numeric)
    }
    summed = [name for name, cells in columns.items() if cells.dtype.is_numeric()]
    table = Table("t", data.draw(WORDS), pl.DataFrame(columns), totals=summed, notes=[data.draw(WORDS)])
    text = "\n".join(fitted_lines(table, width))
    assert max(map(cell_len, text.split("\n"))) <= width
    for name in summed:
        assert {indian(value) for value in (*columns[name], sum(columns[name]))} <= {*text.split()}
    assert text.count("Rs") == text.count("Rs 12,34,567.89")


def test_a_table_that_fits_looks_as_it_does_in_a_pipe():
    rows = pl.DataFrame({"entity": ["A", "B"], "gap": [None, ""], "net_rs": [Decimal("-1234567.50"), Decimal("1.00")]})
    table = Table("t", "Title", rows, totals=["net_rs"], footer=[("Rate", 5)], notes=["A note."])
    assert list(fitted_lines(table, 80)) == list(text_lines(table))


def test_each_part_of_a_wide_table_names_its_rows_and_the_last_holds_the_result():
    figures = {f"charge_{n}_rs": [Decimal("12345678.90")] * 2 for n in range(9)}
    rows = pl.DataFrame({"entity": ["NORTH", "SOUTH"], **figures, "net_rs": [Decimal("7.00"), Decimal("-8.00")]})
    lines = list(fitted_lines(Table("t", "Title", rows), 80))
    assert lines[-1].startswith("SOUTH") and lines[-1].endswith("-8.00")
    assert sum(line.startswith("NORTH") for line in lines) == 3


def on_terminal(*words):
    """Run the real command with its stdout on a terminal of 80 by 24."""
    ours, theirs = pty.openpty()
    fcntl.ioctl(theirs, termios.TIOCSWINSZ, struct.pack("HHHH", 24, 80, 0, 0))
    shown = b""
    with subprocess.Popen([sys.executable, "-m", "santulan", *map(str, words)], stdout=theirs, env=environment()):
        os.close(theirs)
        with suppress(OSError):  # The terminal closes when the command ends.
            while part := os.read(ours, 65536):
                shown += part
    os.close(ours)
    return shown.decode().splitlines()


def test_explain_ends_with_its_answer_on_a_real_terminal(desk):
    load_week(desk, buyer_wh={(MONDAY, 5): 130})
    lines = on_terminal("--home", desk.home, "explain", "BUYER", MONDAY, 5)
    assert max(map(len, lines)) <= 80 and len(lines) > 24
    assert any("Total" in line and "-40000.00" in line for line in lines[-23:])
