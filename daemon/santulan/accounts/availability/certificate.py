"""The energy certificate that each entity gets on the basis of the monthly statement (regulation 3(ii) of the Code)."""

from collections.abc import Mapping
from typing import Any

from santulan.accounts.availability.account import ENERGY
from santulan.accounts.engine.documents import Document, Version, open_document
from santulan.accounts.engine.subject import require_entity, require_period
from santulan.blocks import Period
from santulan.columns import figure, sheet, text
from santulan.errors import Refusal
from santulan.site import Site
from santulan.store import runs
from santulan.tables import Table

_COLUMNS = {
    "entity": text("Entity"),
    "item": text("Item"),
    "month": figure("For the month", 6),
    "year_to_date": figure("For the year to date", 6),
}


def certificates(site: Site, period: Period | None, entity: str | None, version: Version) -> list[Table]:
    """Certify an issued statement, and never a draft: the last revision, unless another is asked for."""
    month = require_period("certificate", period)
    if month.span != "month":
        raise Refusal("the certificate report is of a month: give --month")
    require_entity(site, entity)
    document = open_document(site, ENERGY, month, "issued" if version is None else version)
    with site.database.connection() as connection:
        energy = runs.tables(connection, document.run.run_id)[0]
    figures = {(row.pop("entity"), row.pop("span")): row for row in energy.rows.to_dicts()}
    names = [name for name, span in figures if span == "month" and entity in (None, name)]
    if not names:
        raise Refusal(f"the energy account of {month} has no figures for {entity or 'any entity'}")
    return [
        _certificate(document, energy, name, figures[name, "month"], figures[name, "year to date"]) for name in names
    ]


def _certificate(
    document: Document, energy: Table, entity: str, month: Mapping[str, Any], year: Mapping[str, Any]
) -> Table:
    statement = document.statement
    assert statement
    rows = [(entity, energy.heading(item), month[item], year[item]) for item in month if month[item] is not None]
    notes = [
        f"The State Load Despatch Centre certifies these figures of {entity} for {document.dates}, under regulation "
        f"3(ii) of the Balancing and Settlement Code. They are those of statement {statement.number}.",
        *([f"This replaces the certificate of {document.earlier.number}."] if document.earlier else []),
        *(note for note in energy.notes if not note.startswith("Warning: ") or note.startswith(f"Warning: {entity} ")),
    ]
    footer = [
        ("Certificate", f"{statement.number}/{entity}"),
        ("Issued on", str(statement.issued_on)),
        ("Issued by", statement.actor),
    ]
    title = f"Energy certificate of {entity} for {document.dates}"
    return sheet(f"certificate-{entity}", title, _COLUMNS, rows, footer, notes)
