"""Table A: a station's resultant availability in each block, and whether it achieved its initial schedule.

Regulation 3(ii) of the Balancing and Settlement Code. A figure that lacks an input stays null.
"""

from datetime import date
from fractions import Fraction

import polars as pl

from santulan.blocks import BLOCKS_PER_HOUR
from santulan.rules.book import RuleBook
from santulan.rules.groups import WHOLE_E2, Rules, by_group, scaled
from santulan.units import decimals, divide, wide

SUBJECT = "availability."
# A pack that has this rule keeps the account.
MARK = "availability.misdeclaration"
# Each declaration, and the column that holds it.
DECLARED = {"actual": "declared_wh", "notional": "notional_wh"}

_DAY = ["entity", "date"]
_TERMS = {
    "evening": pl.Boolean,
    "achieved_e2": pl.Int64,
    "demonstration_e2": pl.Int64,
    "high_frequency": pl.Boolean,
    "escapes": pl.Boolean,
    "generated": pl.Boolean,
    "ex_bus": pl.Boolean,
    "penalty_block_paise": pl.Int64,
    "penalty_mwh_paise": pl.Int64,
}


def availability(blocks: pl.DataFrame, book: RuleBook) -> pl.DataFrame:
    """Add the resultant columns to generators' blocks. Those whose `station` is false declare no capacity."""
    terms = by_group(blocks, book, SUBJECT, _terms, _TERMS)
    kept = pl.when("ex_bus").then(WHOLE_E2 - pl.col("auxiliary_percent_e2")).otherwise(WHOLE_E2)
    initial = pl.col("initial_wh")
    reached = pl.col("actual_wh") * WHOLE_E2 >= initial * (WHOLE_E2 - pl.col("achieved_e2"))
    rows = blocks.hstack(terms).with_columns(
        rated_wh=divide(pl.col("installed_kw") * 1000 * kept, WHOLE_E2 * BLOCKS_PER_HOUR),
        achieved=pl.when(initial <= 0).then(False).otherwise(reached),
    )
    for name, declared in DECLARED.items():
        rows = _resultant(rows, name, pl.col(declared))
    # Without a notional declaration, the actual one stands for both, and a notional mis-declaration scales it too.
    actual, ratio_top = pl.col("actual_resultant_wh"), pl.col("notional_ratio_top")
    reduced = divide(wide("declared_wh") * ratio_top, wide("notional_ratio_bottom")).cast(pl.Int64)
    unscaled = ratio_top.is_null() | (pl.col("escapes") & pl.col("high_frequency"))
    for_both = pl.when(unscaled | (actual <= reduced)).then(actual).when(~unscaled & (actual > reduced)).then(reduced)
    rows = rows.with_columns(
        pl.col("notional_wh").fill_null(pl.col("declared_wh")),
        notional_resultant_wh=pl.when(pl.col("notional_wh").is_null())
        .then(for_both)
        .otherwise("notional_resultant_wh"),
    )
    return rows.drop(name for name in _TERMS if name != "evening")


def _terms(rules: Rules, rows: pl.DataFrame) -> pl.DataFrame:
    """The rules as columns. Each is asked for only where it bears, so that a statement lists only what it used."""
    evening = rules.value("availability.evening")
    terms: dict[str, pl.Expr | int | None] = dict.fromkeys(_TERMS) | {
        "evening": pl.col("block").is_between(evening.first_block, evening.last_block),
        "achieved_e2": scaled(rules.value("availability.achieved_tolerance_percent"), 2),
    }
    if rows["station"].any():
        rules.value(MARK)
        terms |= {
            "high_frequency": pl.col("frequency_millihz") > scaled(rules.value("availability.high_frequency_hz"), 3),
            "escapes": rules.value("availability.high_frequency_escapes_scaling"),
            "generated": rules.value("availability.fully_scheduled") == "generated",
            "ex_bus": rules.value("availability.paf") == "ex-bus",
        }
    if any(rows[f"{name}_shown_wh"].count() for name in DECLARED):
        terms["demonstration_e2"] = scaled(rules.value("availability.demonstration_tolerance_percent"), 2)
        if penalty := rules.get("availability.penalty"):
            terms["penalty_block_paise"] = scaled(penalty.rs_per_block, 2)
            terms["penalty_mwh_paise"] = scaled(penalty.rs_per_mwh_short, 2)
    return rows.with_columns(**terms)


def _resultant(rows: pl.DataFrame, name: str, declared: pl.Expr) -> pl.DataFrame:
    shown, failed = pl.col(f"{name}_shown_wh"), pl.col(f"{name}_failed")
    rows = rows.with_columns(
        (shown * WHOLE_E2 < declared * (WHOLE_E2 - pl.col("demonstration_e2"))).alias(f"{name}_failed")
    )
    least = _least_ratios(rows.filter(failed).select(*_DAY, shown, declared), name)
    rows = rows.join(least, on=_DAY, how="left", maintain_order="left")
    top, bottom = pl.col(f"{name}_ratio_top"), pl.col(f"{name}_ratio_bottom")
    reduced = divide(wide(declared) * top, wide(bottom)).cast(pl.Int64)
    spared = pl.col("escapes") & pl.col("high_frequency")
    available = pl.when(top.is_null() | spared).then(declared).when(~spared).then(reduced)
    on_output = pl.col("generated") & ~pl.col("high_frequency") & shown.is_null()
    on_output &= pl.col("implemented_wh") >= declared
    output = pl.col("actual_wh").clip(lower_bound=0)
    lesser = pl.when(output < available).then(output).when(output >= available).then(available)
    by_rate = divide(wide(declared - shown) * pl.col("penalty_mwh_paise"), 10**6).cast(pl.Int64)
    penalty = pl.coalesce(f"{name}_penalty_paise", pl.col("penalty_block_paise") + by_rate)
    return rows.with_columns(
        pl.when(on_output).then(lesser).when(~on_output).then(available).alias(f"{name}_resultant_wh"),
        pl.when(failed).then(penalty).alias(f"{name}_penalty_paise"),
    )


def _least_ratios(failures: pl.DataFrame, name: str) -> pl.DataFrame:
    """For each station and day, the failed demonstration with the least ratio of shown to declared."""
    least: dict[tuple[object, object], Fraction] = {}
    for entity, day, shown, declared in failures.iter_rows():
        least[entity, day] = min(Fraction(shown, declared), least.get((entity, day), Fraction(1)))
    schema = {"entity": pl.String, "date": pl.Date, f"{name}_ratio_top": pl.Int64, f"{name}_ratio_bottom": pl.Int64}
    return pl.DataFrame([(*day, *ratio.as_integer_ratio()) for day, ratio in least.items()], schema, orient="row")


def late_initial_schedules(rows: pl.DataFrame) -> list[tuple[str, int, date, date]]:
    """Each generator with blocks that lack the day-ahead revision: how many, and their first and last days."""
    if "initial_revision" not in rows.columns:  # The inputs of release 0.1.0 do not say.
        return []
    late = rows.filter("generates", pl.col("initial_revision") > 0).group_by("entity", maintain_order=True)
    return late.agg(pl.len(), first=pl.col("date").min(), last=pl.col("date").max()).rows()


def without_day_ahead(rows: pl.DataFrame) -> list[str]:
    """Warn of each generator whose initial schedule is a later revision than the one allotted ahead of the day."""
    return [
        f"Warning: {entity} has no day-ahead schedule (revision 0) in {count} block{'s' * (count > 1)}, from {first}. "
        "A later revision is shown as its initial schedule, so the blocks that achieved it and the reliability index "
        "may be wrong. Import revision 0 of its schedules."
        for entity, count, first, _ in late_initial_schedules(rows)
    ]


def gaps(rows: pl.DataFrame) -> list[str]:
    """What each entity lacks, once for each cause."""
    station = pl.col("station")
    # No overload comes near twice the rating, whereas MW given as MWh is four times the figure meant.
    impossible = pl.max_horizontal(DECLARED.values()) * BLOCKS_PER_HOUR > 2 * 1000 * pl.col("installed_kw")
    needs = {
        "no schedule": pl.col("implemented_wh").is_null(),
        "no actual generation": pl.col("generates") & pl.col("actual_wh").is_null(),
        "no row in stations": station & pl.col("installed_kw").is_null(),
        "no declaration": station & pl.col("declared_wh").is_null(),
        "a declaration of over twice its installed capacity (check MW against MWh)": station & impossible,
        "no frequency": station & pl.col("frequency_millihz").is_null(),
        "a demonstration of notional capacity but no notional declaration": pl.col("notional_shown_wh").is_not_null()
        & pl.col("notional_wh").is_null(),
    }
    found = []
    for cause, lacks in needs.items():
        short = rows.filter(lacks).group_by("entity").agg(pl.len(), pl.col("date", "block").first())
        for entity, count, day, block in short.iter_rows():
            found.append(f"{entity}: {cause} in {count} block{'s' * (count > 1)}, from {day} block {block}")
    return sorted(found)


def percent(part: pl.Expr, whole: pl.Expr) -> pl.Expr:
    """To two decimals; null where the whole is not positive."""
    return decimals(divide(wide(part) * WHOLE_E2, pl.when(whole > 0).then(wide(whole))), 2)
