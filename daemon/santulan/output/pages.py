"""Tables as static HTML pages, with no script and nothing fetched from elsewhere."""

import hashlib
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import islice
from pathlib import Path

import jinja2
import polars as pl
from anyascii import anyascii
from markupsafe import Markup

from santulan.output.bill import Bill
from santulan.output.plain import cell_text, for_people, total_row
from santulan.tables import Table

_SHORT_TEXT = 32
_ESCAPES = {"&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;", "'": "&#39;"}
_BANNER = (
    '<p class="caution" id="replaced"><strong>This statement has been replaced by <a href="{}">{}</a>.</strong> '
    "That revision says what is now due.</p>"
)
_BODY = re.compile(r'<body>(<p class="caution" id="replaced">.*?</p>)?')


@dataclass(frozen=True)
class Page:
    """A `bill` opens the page. The charts follow the first table.

    `folded` tables open on a click, and always in print.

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
    bill: Bill | None = None

    @property
    def heading(self) -> list[str]:
        """What the page says above its tables, for a workbook of the same."""
        return [line for line in (self.site, self.title, self.standing, self.caution) if line]


def file_stem(name: str) -> str:
    """A name that is safe in a path and a URL, and differs for different names even where case is ignored."""
    readable = re.sub(r"[^a-z0-9]+", "-", anyascii(name).lower()).strip("-")[:48]
    return f"{readable or 'entity'}-{hashlib.sha256(name.encode()).hexdigest()[:8]}"


def _bodies(tables: Sequence[Table], links: Mapping[str, str]) -> dict[int, Markup]:
    """Each table's rows, by its `id`. Tables of one form are built together: an entity's week has dozens."""
    forms: dict[str, list[Table]] = {}
    for table in tables:
        if table.rows.height:
            forms.setdefault(str(table.rows.schema), []).append(table)
    bodies: dict[int, Markup] = {}
    for alike in forms.values():
        lines = iter(_lines(pl.concat([table.rows for table in alike], rechunk=True), links))
        bodies |= {id(table): Markup("\n".join(islice(lines, table.rows.height))) for table in alike}
    return bodies


def _lines(rows: pl.DataFrame, links: Mapping[str, str]) -> list[str]:
    """Built a column at a time. Only text with a space may wrap, so that a rule's key stays whole."""
    cells: list[pl.Expr] = []
    for name, dtype in rows.schema.items():
        text = cell_text(name, dtype)
        if dtype.is_numeric():
            cells += [pl.lit("<td>"), text]
            continue
        shown = text.str.replace_many(_ESCAPES)
        if links and not cells:
            target = text.replace_strict(links, default=None, return_dtype=pl.String).str.replace_many(_ESCAPES)
            shown = pl.format('<a href="{}">{}</a>', target, shown).fill_null(shown)
        long = (text.str.len_chars() > _SHORT_TEXT) & text.str.contains(" ", literal=True)
        cells += [pl.when(long).then(pl.lit('<td class="long">')).otherwise(pl.lit('<td class="text">')), shown]
    return rows.select(pl.concat_str(pl.lit("<tr>"), *cells)).to_series().to_list()


@cache
def _template() -> jinja2.Template:
    loader = jinja2.PackageLoader("santulan.output")
    environment = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters["people"] = for_people
    return environment.get_template("page.html", globals={"total_row": total_row})


def page_html(page: Page) -> str:
    bodies = _bodies([*page.tables, *page.folded], page.row_links)
    return _template().render(page=page, body=lambda table: bodies[id(table)])


def write_page(page: Page, path: Path) -> None:
    path.write_text(page_html(page), encoding="utf-8")


def mark_replaced(path: Path, number: str, target: str) -> None:
    """Put a banner at the top of a page that was written earlier, in place of any that it has."""
    banner = Markup(_BANNER).format(target, number)
    written = path.read_text(encoding="utf-8")
    marked = _BODY.sub(lambda _: f"<body>{banner}", written, count=1)
    if marked != written:
        draft = path.with_suffix(".new")
        draft.write_text(marked, encoding="utf-8")
        draft.replace(path)
