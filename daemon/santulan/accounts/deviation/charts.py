"""An entity's week as charts."""

import polars as pl

from santulan.blocks import BLOCKS_PER_HOUR
from santulan.output.charts import BLUE, ORANGE, line_chart


def week_charts(blocks: pl.DataFrame) -> dict[str, tuple[str, bytes]]:
    """Return a caption and a picture, by name."""
    ordered = blocks.sort("date", "block")
    days = [f"{day:%a %d %b}" if block == 1 else "" for day, block in ordered.select("date", "block").iter_rows()]
    schedule, actual = ((ordered[f"{name}_wh"] * BLOCKS_PER_HOUR / 1e6).to_list() for name in ("schedule", "actual"))
    hertz, total = (ordered["frequency_millihz"] / 1000).to_list(), ordered["total_paise"] / 100
    charges = {
        "Receivable": (BLUE, total.clip(lower_bound=0).to_list()),
        "Payable": (ORANGE, total.clip(upper_bound=0).to_list()),
    }
    power = {"Schedule": (ORANGE, schedule), "Actual": (BLUE, actual)}
    return {
        "energy": ("Schedule against actual, MW", line_chart(days, power)),
        "frequency": ("Frequency, Hz", line_chart(days, {"Frequency": (BLUE, hertz)})),
        "charges": ("Charge in each block, Rs", line_chart(days, charges, fill=True)),
    }
