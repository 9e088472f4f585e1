"""What a correction does beyond its own rows: the values that it keeps, and the issued statements that it affects."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import product

import polars as pl

from santulan.errors import Problem
from santulan.files.parsed import Parsed, listed
from santulan.kinds import KINDS
from santulan.kinds.inputs import PRICES, READINGS
from santulan.kinds.model import Kind
from santulan.store import inputs
from santulan.store.changes import Change
from santulan.store.conflicts import ClassifiedRows, beside_stored
from santulan.store.database import Connection, lock
from santulan.store.dated import beside_neighbour, end_column, start_column
from santulan.store.differences import days_affected, key_text, value_text
from santulan.store.runs import Statement

_ROWS_NAMED = 3


def keep_absent_columns(connection: Connection, kind: Kind, parsed: Parsed) -> tuple[Parsed, list[Problem]]:
    """Fill the columns that a file lacks from the stored row, and name the rows that are then invalid.

    A new dated row takes them from the row before it, or else from the row after it, but it keeps its own end.
    """
    absent = [name for name in kind.values if parsed.columns is not None and name not in parsed.columns]
    if not absent or kind.fills or kind is READINGS:  # In these kinds a blank already keeps the stored value.
        return parsed, []
    lock(connection, f"kind {kind.name}")
    stored = inputs.current_for(connection, kind, parsed.rows)
    if stored.is_empty():
        return parsed, []
    sources = [(beside_stored(kind, parsed.rows, stored), absent)]
    if start_column(kind):
        carried = [name for name in absent if name != end_column(kind)]
        sources += [(beside_neighbour(kind, parsed.rows, stored, later=later), carried) for later in (False, True)]
    rows = parsed.rows
    for source, names in reversed(sources):
        rows = rows.with_columns(
            source[f"{name}_standing"].zip_with(source["_known"].is_not_null(), rows[name]).alias(name)
            for name in names
        )
    kept = [f.header for f in kind.fields if f.column in absent and not rows[f.column].equals(parsed.rows[f.column])]
    if not kept:
        return parsed, []
    found = [
        Problem(parsed.file, row, check.header, f"{check.cause} (the file lacks {listed(kept)}, which stay as stored)")
        for check in kind.checks
        for row in rows.filter(check.broken())["row"]
    ]
    note = f"the file has no column for {listed(kept)}, so the stored values were kept; a blank cell clears a value"
    rows = rows.filter(~pl.col("row").is_in([problem.row for problem in found]))
    return replace(parsed, rows=rows, notes=[*parsed.notes, note]), found


def reset_values(kind: Kind, saved: ClassifiedRows) -> list[str]:
    """Warn of master data that now has the value of a blank cell. A template has every column, so this is easily done.

    A new dated row is compared with the row that it takes over from.
    """
    if "date" in kind.key or kind.fills or saved.before.is_empty():
        return []
    compared = [(beside_stored(kind, saved.corrections, saved.before), "")]
    if start_column(kind):
        compared.append((beside_neighbour(kind, saved.new, saved.before), end_column(kind) or ""))
    found = []
    for (pairs, own), field in product(compared, kind.fields):
        if field.column not in kind.values or field.column == own or field.required:
            continue
        new, old, blank = field.column, f"{field.column}_standing", pl.lit(field.default, field.dtype)
        reset = pairs.filter("_known", pl.col(new).eq_missing(blank), pl.col(old).ne_missing(blank))
        texts = reset.select(row=key_text(kind), old=value_text(field, old), new=value_text(field, new))
        for row, was, now in texts.head(1).iter_rows():
            others = f", as do {reset.height - 1} more rows" * (reset.height > 1)
            found.append(
                f"{row}: {field.header} goes from {was or 'blank'} to {now or 'blank'}{others}. A blank cell does "
                "this. If you meant to keep the value, give it in the file, or take the column out"
            )
    return found


def hidden_rows(kind: Kind, saved: ClassifiedRows) -> list[str]:
    """Warn of the rows just stored that another row overrides, from some date or altogether."""
    written = pl.concat([saved.new, saved.corrections]).select(*kind.schema)
    if written.is_empty():
        return []
    if start_column(kind):
        found = _ended_by_later_rows(kind, written, saved.before)
    elif "revision" in kind.key:
        found = _below_higher_revisions(kind, written, saved.before)
    elif kind is PRICES and saved.corrections.height:
        found = _under_narrower_prices(saved.corrections, saved.before)
    else:
        return []
    lines = list(found)
    more = len(lines) - _ROWS_NAMED
    return lines[:_ROWS_NAMED] + [f"{more} more rows are overridden in the same way"] * (more > 0)


def _ended_by_later_rows(kind: Kind, written: pl.DataFrame, before: pl.DataFrame) -> Iterator[str]:
    start = next(field for field in kind.fields if field.column == start_column(kind))
    # A later row that came in the same file was meant to follow.
    standing = pl.concat(
        [before.join(written, on=list(kind.key), how="anti", nulls_equal=True), written], how="diagonal"
    )
    later = pl.col(f"{start.column}_standing")
    pairs = beside_neighbour(kind, written, standing, later=True).filter("_known")
    pairs = pairs.join(
        written.select(kind.key).rename({start.column: f"{start.column}_standing"}),
        on=[f"{name}_standing" if name == start.column else name for name in kind.key],
        how="anti",
        nulls_equal=True,
    )
    if end := end_column(kind):
        pairs = pairs.filter((pl.col(end) > later).fill_null(True))
    fields = [field for field in kind.fields if field.column in kind.values and field.column != end]
    differing = [
        pl.when(pl.col(f.column).ne_missing(pl.col(f"{f.column}_standing"))).then(
            pl.lit(f"its own {f.header}")
            if f.type == "text"
            else f"{f.header} " + value_text(f, f"{f.column}_standing").fill_null("blank")
        )
        for f in fields
    ]
    described = pairs.select(
        row=key_text(kind),
        since=value_text(start, f"{start.column}_standing"),
        values=pl.concat_str(differing, separator=", ", ignore_nulls=True),
    )
    for row, since, values in described.filter(pl.col("values") != "").iter_rows():
        yield (
            f"{row}: a later row hides this row from {since}, with {values}. "
            f"To correct the later row, give {start.header} {since}"
        )


def _below_higher_revisions(kind: Kind, written: pl.DataFrame, before: pl.DataFrame) -> Iterator[str]:
    key = [name for name in kind.key if name != "revision"]
    highest = pl.concat([before.select(kind.key), written.select(kind.key)]).group_by(key).agg(pl.max("revision"))
    offered = written.group_by(key).agg(pl.max("revision"))
    hidden = offered.join(highest, on=key, suffix="_highest", nulls_equal=True)
    hidden = hidden.filter(pl.col("revision") < pl.col("revision_highest"))
    groups = hidden.group_by(key[0], "date").agg(pl.max("revision", "revision_highest"), pl.len()).sort(key[0], "date")
    for name, day, revision, later, count in groups.iter_rows():
        yield (
            f"{name} {day}: revision {revision} changes no bill in {count} block{'s' * (count > 1)}, because the later "
            f"revision {later} hides it. To correct the bill, give --revision {later}"
        )


def _under_narrower_prices(corrected: pl.DataFrame, before: pl.DataFrame) -> Iterator[str]:
    width = (pl.col("block").is_null().cast(pl.Int8) + 2 * pl.col("entity").is_null().cast(pl.Int8)).alias("_width")
    changed = beside_stored(PRICES, corrected, before).with_columns(width)
    pairs = changed.join(before.with_columns(width), on="date", suffix="_other").filter(
        pl.col("_width_other") < pl.col("_width"),
        *((pl.col(name) == pl.col(f"{name}_other")).fill_null(True) for name in ("block", "entity")),
        pl.any_horizontal(
            pl.col(name).ne_missing(pl.col(f"{name}_standing")) & pl.col(f"{name}_other").is_not_null()
            for name in PRICES.values
        ),
    )
    for day in pairs["date"].unique().sort():
        yield f"{day}: rows for single blocks or entities hide the corrected price where they apply. Correct those too"


def names_differing_in_case(kind: Kind, saved: ClassifiedRows) -> list[str]:
    """Warn of a new name that is another name in different capitals."""
    field = next(field for field in kind.fields if field.column == kind.key[0])
    if field.type != "name" or field.column in dict(kind.refers) or kind.name == "receipts":
        return []
    stored = set(saved.before[field.column])
    spellings = {name.casefold(): name for name in sorted(stored)}
    return [
        f"{field.header} {name} differs from {spellings[name.casefold()]} only in case, and is kept as a separate "
        f"{field.header}. If they are the same, use one spelling"
        for name in saved.new[field.column].unique(maintain_order=True)
        if name not in stored and spellings.setdefault(name.casefold(), name) != name
    ]


def statements_affected(connection: Connection, change: Change, issued: Iterable[Statement]) -> list[Statement]:
    """Find the statements, issued before a change, that were calculated from its kind of input on its days."""
    from santulan.workflows.accounts import ACCOUNTS  # The subjects' reports import this module.

    latest = {(s.account, s.period): s for s in issued if change.seq is None or s.watermark < change.seq}
    windows = [
        (statement, *account.reach(statement.period))
        for statement in latest.values()
        if (account := ACCOUNTS.get(statement.account)) and change.kind in account.depends
    ]
    windows = [each for each in windows if each[1] <= change.last_day and each[2] >= change.first_day]
    if not windows or change.kind not in KINDS:
        return [statement for statement, *_ in windows]
    days = days_affected(connection, KINDS[change.kind], change)
    return [statement for statement, start, end in windows if any(a <= end and b >= start for a, b in days)]
