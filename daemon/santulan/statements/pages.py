"""Tables as static HTML pages, with no script and nothing fetched from elsewhere."""

import hashlib
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import jinja2

from santulan.statements.plain import for_people, total_row
from santulan.tables import Table

_SHORT_TEXT = 32


@dataclass(frozen=True)
class Page:
    """The charts follow the first table. `folded` tables open on a click, and always in print.

    `row_links` turns a row's first cell into a link, by its text.
    """

    site: str
    title: str
    standing: str
    tables: Sequence[Table]
    caution: str = ""
    links: Mapping[str, str] = field(default_factory=dict)
    row_links: Mapping[str, str] = field(default_factory=dict)
    charts: Mapping[str, str] = field(default_factory=dict)
    folded: Sequence[Table] = ()


def file_stem(name: str) -> str:
    """A name that is safe in a path and a URL, and differs for different names even where case is ignored."""
    readable = re.sub(r"[^a-z0-9]+", "-", name.lower()).strip("-")[:48]
    return f"{readable or 'entity'}-{hashlib.sha256(name.encode()).hexdigest()[:8]}"


def _cells(table: Table) -> dict[str, Any]:
    """Each cell's text, with the class that aligns it."""
    numeric = [dtype.is_numeric() for dtype in table.rows.dtypes]

    def row(values: Sequence[Any]) -> list[tuple[str, str]]:
        texts = map(for_people, values)
        return [
            (text, "number" if number else "short" if len(text) <= _SHORT_TEXT else "long")
            for text, number in zip(texts, numeric, strict=True)
        ]

    total = total_row(table)
    return {
        "head": row([table.headings.get(name, name) for name in table.rows.columns]),
        "body": [row(values) for values in table.rows.iter_rows()],
        "total": row(total) if total else None,
    }


@cache
def _template() -> jinja2.Template:
    loader = jinja2.PackageLoader("santulan.statements")
    environment = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters["people"] = for_people
    return environment.get_template("page.html", globals={"cells": _cells})


def write_page(page: Page, path: Path) -> None:
    path.write_text(_template().render(page=page), encoding="utf-8")
