"""One party's bill as its reader sees it. The PDF, the web page and the workbook all open with it."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple


class Row(NamedTuple):
    """A line of a bill's table. A `total` is printed in bold, under a rule."""

    label: str
    figures: Sequence[Decimal | int | None]
    total: bool = False


class Section(NamedTuple):
    """A small table. `headings` has one for each figure of a row."""

    title: str
    headings: Sequence[str]
    rows: Sequence[Row]
    notes: Sequence[str] = ()


@dataclass(frozen=True)
class Bill:
    """`notice` says that this is a draft or has been replaced. `headline` says who pays whom.

    `terms` follow the amount, and `closing` ends the bill. Both are pairs of a label and a text.
    """

    site: str
    title: str
    party: str
    notice: str
    headline: str
    amount_rs: Decimal | None
    amount_in_words: str
    terms: Sequence[tuple[str, str]]
    sections: Sequence[Section]
    closing: Sequence[tuple[str, str]]
