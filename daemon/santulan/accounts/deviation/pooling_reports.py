"""Reports on pooling stations: what each agency is billed, and each generator's share."""

from dataclasses import replace

from santulan.accounts.deviation.weekly import DEVIATION
from santulan.accounts.engine.documents import Version, open_document
from santulan.accounts.engine.subject import Report, require_entity, require_period
from santulan.blocks import Period
from santulan.calc.deviation.pooling import AGENCIES, GENERATOR_SHARES, block_shares_table
from santulan.errors import Refusal
from santulan.site import Site
from santulan.store import runs
from santulan.tables import Table, only

_BY_BLOCK = "generator-blocks"


def _of_week(name: str, about: str, kind: str) -> Report:
    """Declare a report that is one table of the weekly statement. It has rows only where `kind` has been imported."""

    def make(site: Site, period: Period | None, entity: str | None, version: Version) -> list[Table]:
        period = require_period(name, period)
        if period.span != "week":
            raise Refusal(f"the {name} report is of a week: give --week")
        require_entity(site, entity)
        document = open_document(site, DEVIATION, period, version)
        with site.database.connection() as connection:
            tables = runs.tables(connection, document.run.run_id)
            if name == _BY_BLOCK and any(table.name == GENERATOR_SHARES for table in tables):
                shares = runs.frame(connection, document.run.run_id, runs.RESULT + GENERATOR_SHARES)
                tables.append(block_shares_table(shares))
        for table in tables:
            if table.name == name:
                title = f"{table.title}, {document.dates}. {document.status_line}"
                return [replace(table, title=title, rows=table.rows if entity is None else only(table.rows, entity))]
        raise Refusal(f"{period} has no {kind.replace('-', ' ')}: import {kind}")

    return Report(name, about, make, dated=True, versioned=True)


REPORTS = (
    _of_week(AGENCIES, "What each coordinating agency is billed for its pooling stations", "pooling-stations"),
    _of_week(GENERATOR_SHARES, "Each generator's share of its pooling station's charge", "pooled-generators"),
    _of_week(_BY_BLOCK, "Each generator's share, block by block", "pooled-generators"),
)
