"""What an account's published files hold beyond its own tables."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import polars as pl

from santulan.accounts.engine.documents import Document
from santulan.site import Site
from santulan.tables import Table


@dataclass(frozen=True)
class PartyAnnexures:
    """`tables` follow the party's main table, and `blocks` end its page. A chart is a caption and an SVG, by name."""

    tables: Sequence[Table] = ()
    blocks: Sequence[Table] = ()
    charts: Mapping[str, tuple[str, bytes]] = field(default_factory=dict)


class Annexures:
    """This class adds nothing. A subject extends it, and names its own class in its declaration."""

    def __init__(self, site: Site, document: Document) -> None:
        self.site, self.document = site, document

    def unbilled_parties(self, tables: Sequence[Table]) -> list[str]:
        """The parties that get a page, but no bill unless something is booked to them."""
        return []

    def of_state(self) -> list[Table]:
        """The further tables of the whole state's workbook, JSON and CSV files."""
        return []

    def long_csv_files(self) -> Mapping[str, Iterable[Table]]:
        """The tables that are too long for a workbook, each in pieces and by its name."""
        return {}

    def of_party(self, party: str) -> PartyAnnexures:
        return PartyAnnexures()

    def rules_of(self, party: str, rules: pl.DataFrame) -> pl.DataFrame:
        """Those of the run's rules that bore on this party."""
        return rules
