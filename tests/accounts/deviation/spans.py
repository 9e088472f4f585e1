"""Imports rows in which a block such as 1-96 stands for a row for each of those blocks."""

import re


def load(desk, kind, *lines, **options):
    rows = []
    for line in lines:
        span = re.search(r",(\d\d?)-(\d\d?),", line)
        blocks = range(int(span[1]), int(span[2]) + 1) if span else ()
        rows += [line.replace(span[0], f",{block},") for block in blocks] or [line]
    return desk.load(kind, *rows, **options)
