"""What a revision changes, and why."""

from collections.abc import Sequence
from datetime import datetime

import polars as pl

from santulan.accounts.engine.account import Account
from santulan.accounts.engine.identity import Contents, corrections
from santulan.accounts.engine.settle import RULES
from santulan.release import VERSION
from santulan.site import Site
from santulan.store import changes, runs
from santulan.store.changes import Change
from santulan.store.runs import Run, Statement
from santulan.tables import Table


def revision_tables(site: Site, account: Account, issued: Statement, run: Run) -> list[Table]:
    corrected = []
    with site.database.connection() as connection:
        ids = issued.run_id, run.run_id
        before, after = (runs.tables(connection, run_id)[0] for run_id in ids)
        old_rules, new_rules = (runs.frame(connection, run_id, runs.RESULT + RULES) for run_id in ids)
        since = changes.between(connection, account.depends, *account.reach(run.period), issued.watermark)
        old = runs.run(connection, issued.run_id)
        if old.release != VERSION:
            both = (Contents.stored(connection, account, each) for each in (old, run))
            corrected = [("correction", str(each), run.created_at) for each in corrections(connection, *both)]
    changed_rules = new_rules.join(old_rules, on=["key", "entity", "value"], how="anti", nulls_equal=True)
    received = [(change.kind, reason_of(change), change.received_at) for change in since]
    tables = [
        Table("differences", f"Differences from {issued.number}", _differing_cells(before, after, account.key)),
        *(account.differences(site, issued, run) if account.differences else ()),
        Table("reasons", "Data received since, and the reasons given", _reasons([*corrected, *received])),
    ]
    return [*tables, Table("changed-rules", "Rules that now apply", changed_rules)] if changed_rules.height else tables


def reason_of(change: Change) -> str:
    if change.reason:
        return f"{change.reason} ({change.actor}, {change.source})"
    return f"late {change.kind} from {change.source}"


def _reasons(reasons: Sequence[tuple[str, str, datetime]]) -> pl.DataFrame:
    schema = {"kind": pl.String(), "reason": pl.String(), "received_at": pl.Datetime("us", "UTC")}
    rows = pl.DataFrame(reasons, schema=schema, orient="row")
    return rows.group_by("kind", "reason", maintain_order=True).last()


def _differing_cells(before: Table, after: Table, key: Sequence[str]) -> pl.DataFrame:
    """A row for each figure that differs between two versions of a table, or that only one of them has.

    Where rupees differ they alone are listed, so that the columns are of one unit.
    """
    on = list(key) or ["row"]

    def figures(table: Table) -> pl.DataFrame:
        rows = table.rows if key else table.rows.with_row_index("row", 1)
        numbers = [name for name, dtype in rows.schema.items() if dtype.is_numeric() and name not in on]
        return rows.select(*on, pl.col(numbers).cast(pl.String)).unpivot(numbers, index=on, variable_name="figure")

    both = figures(before).join(
        figures(after), on=[*on, "figure"], how="full", coalesce=True, nulls_equal=True, maintain_order="right_left"
    )
    differing = both.filter(pl.col("value").ne_missing(pl.col("value_right"))).sort(on, maintain_order=True)
    in_rupees = differing.filter(pl.col("figure").str.ends_with("_rs"))
    differing = in_rupees if in_rupees.height else differing
    texts = pl.concat([differing["value"], differing["value_right"]]).drop_nulls()
    places = max((len(text.partition(".")[2]) for text in texts), default=2)
    was, now = (pl.col(name).cast(pl.Decimal(38, places)) for name in ("value", "value_right"))
    return differing.select(
        *on,
        pl.col("figure").replace({name: after.heading(name) for name in after.rows.columns}),
        was=was,
        now=now,
        difference=now.fill_null(0) - was.fill_null(0),
    )
