"""The monthly energy account: items (a) to (f), the year to date, the year's indices, and corrections.

Regulation 3(iii) and (iv) of the Balancing and Settlement Code.
"""

import polars as pl

from santulan.blocks import Period
from santulan.calc.availability.blocks import percent
from santulan.rules.book import RuleBook
from santulan.rules.groups import WHOLE_E2
from santulan.tables import Table
from santulan.units import decimals, divide

# Each item's column, the kind of block that it is kept for, and its heading.
_ITEMS = {
    "initial_wh": ("generates", "(a) Initial schedule (MWh)"),
    "implemented_wh": ("generates", "(b) Implemented schedule (MWh)"),
    "actual_availability_wh": ("station", "(c) Resultant actual availability (MWh)"),
    "notional_availability_wh": ("station", "(c) Resultant notional availability (MWh)"),
    "evening_wh": ("generates", "(d) Implemented in the evening hours (MWh)"),
    "achieved_blocks": ("generates", "(e) Blocks that achieved the schedule"),
    "cross_subsidy_wh": ("liable", "(f) Scheduled for cross-subsidy surcharge (MWh)"),
}
_KINDS = ("generates", "station", "liable")
_KEY = ["entity", "month"]


def whole_sum(value: str | pl.Expr, where: pl.Expr | None = None) -> pl.Expr:
    """A sum that is missing if any of its terms is."""
    column = (pl.col(value) if isinstance(value, str) else value).cast(pl.Int64)
    terms = column if where is None else column.filter(where)
    return pl.when(terms.null_count() == 0).then(terms.sum())


def month_totals(rows: pl.DataFrame, month: Period) -> pl.DataFrame:
    """Each entity's sums. They add up over months, and `<kind>` counts the blocks of each kind."""
    generates, station, liable = map(pl.col, _KINDS)
    share = divide(pl.col("implemented_wh").clip(lower_bound=0) * pl.col("liable_percent_e2"), WHOLE_E2)
    return (
        rows.with_columns(liable=pl.col("liable_percent_e2").is_not_null())
        .group_by("entity")
        .agg(
            pl.col("rules").last(),
            pl.col(_KINDS).sum().cast(pl.Int64),
            initial_wh=whole_sum("initial_wh", generates),
            implemented_wh=whole_sum("implemented_wh", generates),
            actual_availability_wh=whole_sum("actual_resultant_wh", station),
            notional_availability_wh=whole_sum("notional_resultant_wh", station),
            evening_wh=whole_sum("implemented_wh", generates & pl.col("evening")),
            achieved_blocks=whole_sum("achieved", generates),
            cross_subsidy_wh=whole_sum(share, liable),
            rated_wh=whole_sum("rated_wh", station),
            station_implemented_wh=whole_sum("implemented_wh", station),
            station_generated_wh=whole_sum("actual_wh", station),
            station_scheduled=whole_sum(pl.col("initial_wh") > 0, station),
            station_achieved=whole_sum("achieved", station),
        )
        .with_columns(month=month.first)
        .sort("entity")
    )


def year_totals(months: pl.DataFrame, month: Period) -> pl.DataFrame:
    figures = [name for name, dtype in months.schema.items() if dtype.is_integer()]
    so_far = months.filter(pl.col("month") >= Period.of("year", month.first).first).sort(_KEY)
    return so_far.group_by("entity", maintain_order=True).agg(
        pl.col("rules").last(), *(whole_sum(name).alias(name) for name in figures)
    )


def _shown(item: str) -> str:
    return item.replace("_wh", "_mwh")


def _items() -> list[pl.Expr]:
    """An item that does not apply to an entity is blank."""
    return [
        pl.when(pl.col(kind) > 0).then(decimals(item, 6) if item.endswith("_wh") else pl.col(item)).alias(_shown(item))
        for item, (kind, _) in _ITEMS.items()
    ]


def energy_table(months: pl.DataFrame, month: Period, notes: list[str]) -> Table:
    """Two rows for each entity: the month, and the financial year up to it."""
    factors = {
        "paf_percent": percent(pl.col("actual_availability_wh"), pl.col("rated_wh")),
        "notional_paf_percent": percent(pl.col("notional_availability_wh"), pl.col("rated_wh")),
    }
    spans = {"month": months.filter(month=month.first), "year to date": year_totals(months, month)}
    rows = pl.concat(
        part.select("entity", pl.lit(span).alias("span"), *_items(), **factors) for span, part in spans.items()
    )
    headings = {_shown(item): heading for item, (_, heading) in _ITEMS.items()}
    headings |= {
        "entity": "Entity",
        "span": "For",
        "paf_percent": "PAF (%)",
        "notional_paf_percent": "Notional PAF (%)",
    }
    return Table("energy", f"Energy account for {month.label}", rows.sort("entity", "span"), headings, notes=notes)


def incentive_table(months: pl.DataFrame, month: Period, book: RuleBook) -> Table:
    """The year's PLF and reliability index, by the rules of each station's last month."""
    year = year_totals(months, month).filter(pl.col("station") > 0)
    last = dict(months.filter(pl.col("station") > 0).sort("month").select("entity", "month").iter_rows())
    packs = dict(months.filter(pl.col("station") > 0).sort("month").select("entity", "rules").iter_rows())

    def says(key: str, value: str) -> pl.Expr:
        days = {entity: Period.of("month", last[entity]).last for entity in year["entity"]}
        found = [book.value(packs[entity], key, day, entity) == value for entity, day in days.items()]
        return pl.lit(pl.Series(found, dtype=pl.Boolean))

    energy = (
        pl.when(says("availability.plf", "generated")).then("station_generated_wh").otherwise("station_implemented_wh")
    )
    blocks = (
        pl.when(says("availability.reliability_index", "all-blocks")).then("station").otherwise("station_scheduled")
    )
    rows = year.select(
        "entity",
        energy_mwh=decimals(energy, 6),
        rated_mwh=decimals("rated_wh", 6),
        plf_percent=percent(energy, pl.col("rated_wh")),
        achieved_blocks="station_achieved",
        counted_blocks=blocks,
        reliability_percent=percent(pl.col("station_achieved"), blocks),
    )
    words = (
        "Station",
        "Energy (MWh)",
        "At full rating (MWh)",
        "PLF (%)",
        "Blocks achieved",
        "Of",
        "Reliability index (%)",
    )
    title = f"Plant load factor and reliability index for {Period.of('year', month.first).label}"
    return Table("incentive", title, rows, dict(zip(rows.columns, words, strict=True)))


def adjustments_table(carried: pl.DataFrame, earlier: pl.DataFrame, reasons: pl.DataFrame) -> Table:
    """Each figure of an earlier month that differs from what the last statement carried, and why."""

    def figures(months: pl.DataFrame, name: str) -> pl.DataFrame:
        exact = [item.cast(pl.Decimal(38, 6)) for item in _items()]
        return months.select(*_KEY, *exact).unpivot(index=_KEY, variable_name="item", value_name=name)

    was, now = pl.col("was"), pl.col("now")
    earlier = earlier.join(carried, on="month", how="semi")
    changed = figures(carried, "was").join(figures(earlier, "now"), on=[*_KEY, "item"], how="full", coalesce=True)
    # A blank counts as nothing where the item does not apply, but not where its input is missing.
    lacks = [((pl.col(kind) > 0) & pl.col(item).is_null()).alias(_shown(item)) for item, (kind, _) in _ITEMS.items()]
    missing = earlier.select(*_KEY, *lacks).unpivot(index=_KEY, variable_name="item", value_name="missing")
    changed = changed.filter(was.ne_missing(now)).join(missing, on=[*_KEY, "item"], how="left")
    explained = (
        changed.select(_KEY)
        .unique()
        .join(reasons.rename({"entity": "bears_on"}), on="month")
        .filter((pl.col("bears_on") == pl.col("entity")).fill_null(True))
        .group_by(_KEY)
        .agg(explanation=pl.col("reason").unique().sort().str.join("; "))
    )
    rows = changed.join(explained, on=_KEY, how="left").select(
        "entity",
        pl.col("month").dt.strftime("%Y-%m"),
        pl.col("item").replace({_shown(item): heading for item, (_, heading) in _ITEMS.items()}),
        was,
        now,
        adjustment=pl.when(pl.col("missing").ne_missing(True)).then(now.fill_null(0) - was.fill_null(0)),
        explanation=pl.col("explanation").fill_null("The rules or settings for that month were changed"),
    )
    note = "The year to date includes the adjustments to this year's months. The month's own figures do not."
    headings = {name: name.title() for name in rows.columns}
    return Table(
        "adjustments", "Corrections to earlier months", rows.sort("entity", "month", "item"), headings, notes=[note]
    )
