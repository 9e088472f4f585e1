"""The weekly statement of deviation charges (regulation 4(iii) of the Code), from its days."""

from decimal import Decimal

import polars as pl

from santulan.tables import Line, Table
from santulan.units import decimals, rupees

_SUMMED = (
    *("schedule_wh", "actual_wh", "payable_paise", "receivable_paise", "sign_violations", "sign_change_paise"),
    *("daily_limit_paise", "reactive_paise", "reactive_varh", "unpriced_blocks"),
)
_HEADS = {
    "deviation": "blocks_paise",
    "sign change": "sign_change_paise",
    "daily limit": "daily_limit_paise",
    "reactive": "reactive_paise",
}
_HEADINGS = {"sign_change_rs": "Of which sign change Rs", "daily_limit_rs": "Of which daily limit Rs"}


def entity_weeks(days: pl.DataFrame) -> pl.DataFrame:
    """Each entity's sums. The daily charges are always payable, so they count in `payable_paise`."""
    sums = (
        days.sort("entity", "date")
        .group_by("entity", maintain_order=True)
        .agg(
            pl.col("class", "rules").last(),
            *(pl.when(pl.col(name).count() > 0).then(pl.col(name).sum()).alias(name) for name in _SUMMED),
        )
    )
    daily = pl.col("sign_change_paise").fill_null(0) + pl.col("daily_limit_paise").fill_null(0)
    net = pl.col("receivable_paise") - pl.col("payable_paise")
    return sums.with_columns(
        blocks_paise=net, net_paise=net + daily, payable_paise=pl.col("payable_paise") - daily
    ).with_columns(total_paise=pl.col("net_paise") + pl.col("reactive_paise").fill_null(0))


def lapsed_reactive(points: pl.DataFrame) -> pl.DataFrame:
    """The days with no reactive data at a point that has it on others. Their charge is missing, not nil."""
    lapsed = points.filter(pl.col("charged").any().over("point"), ~pl.col("charged"))
    cause = pl.format("reactive charge at point {}: no reactive data all day, though other days have it", "point")
    return lapsed.select("entity", "date", cause=cause)


def lines(weeks: pl.DataFrame) -> list[Line]:
    return [
        Line(row["entity"], head, row[column], row["rules"])
        for row in weeks.iter_rows(named=True)
        for head, column in _HEADS.items()
        if row[column]
    ]


def weekly_table(weeks: pl.DataFrame, notes: list[str]) -> Table:
    def money(*names: str) -> list[pl.Expr]:
        return [decimals(f"{name}_paise", 2).alias(f"{name}_rs") for name in names]

    rows = weeks.select(
        "entity",
        "class",
        *(decimals(f"{name}_wh", 6).alias(f"{name}_mwh") for name in ("schedule", "actual")),
        *money("payable", "receivable", "net", "sign_change", "daily_limit", "reactive"),
        decimals("reactive_varh", 3).alias("reactive_kvarh"),
        *money("total"),
        "unpriced_blocks",
    )
    signs = "Net, reactive and total rupees are positive when the entity receives."
    return Table("weekly", "Weekly deviation account", rows, _HEADINGS, rows.columns[4:], notes=[signs, *notes])


def pool_table(weeks: pl.DataFrame, shares: pl.DataFrame, regional_bill_paise: int | None) -> Table:
    """What the fund collects and pays for the week, set against the regional bill on the state."""
    total = weeks["total_paise"].drop_nulls()
    collected, paid = -int(total.clip(upper_bound=0).sum()), int(total.clip(lower_bound=0).sum())
    charged = int(shares["share_paise"].sum())
    unallocated = int(shares.filter(pl.col("entity").is_null())["share_paise"].sum())
    left = None if regional_bill_paise is None else collected - paid + regional_bill_paise
    known = total.len() > 0  # With no entity priced, the sums are missing and not nil.
    items = {
        "Payable to the fund by entities": collected if known else None,
        "Receivable from the fund by entities": paid if known else None,
        "Left in the fund before the regional bill": collected - paid if known else None,
        "Regional bill (+ when the state receives)": regional_bill_paise,
        "Surplus (+) or deficit after the regional bill": left if known else None,
    }
    if shares.height:
        items |= {"Regional sign-change charge": charged, "Of which unallocated, with none in violation": unallocated}
    amounts: list[Decimal | None] = [None if paise is None else rupees(paise) for paise in items.values()]
    rows = pl.DataFrame({"item": list(items), "amount_rs": pl.Series(amounts, dtype=pl.Decimal(38, 2))})
    notes = ["The week's regional bill has not been imported."] if regional_bill_paise is None else []
    return Table("pool", "Pool summary", rows, notes=notes)
