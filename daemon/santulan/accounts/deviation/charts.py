"""An entity's week as SVG charts. They are only drawn, never summed, so they may use floats."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import polars as pl
import pygal

from santulan.blocks import BLOCKS_PER_HOUR
from santulan.units import indian

_BLUE, _ORANGE = "#1f5f99", "#d9741a"


def week_charts(blocks: pl.DataFrame) -> dict[str, tuple[str, bytes]]:
    """A caption and a picture, by name. A missing block leaves a hole in its line."""
    ordered = blocks.sort("date", "block")
    days = tuple(f"{day:%a %d %b}" if block == 1 else "" for day, block in ordered.select("date", "block").iter_rows())
    power = {name.capitalize(): ordered[f"{name}_wh"] * BLOCKS_PER_HOUR / 1e6 for name in ("schedule", "actual")}
    total = ordered["total_paise"] / 100
    charges = {"Receivable": total.clip(lower_bound=0), "Payable": total.clip(upper_bound=0)}
    return {
        "energy": ("Schedule against actual, MW", _chart(days, power, (_ORANGE, _BLUE))),
        "frequency": ("Frequency, Hz", _frequency_chart(days, tuple(ordered["frequency_millihz"]))),
        "charges": ("Charge in each block, Rs", _chart(days, charges, (_BLUE, _ORANGE), fill=True)),
    }


@lru_cache(maxsize=1)
def _frequency_chart(days: tuple[str, ...], millihz: tuple[int | None, ...]) -> bytes:
    """It is the same for every entity of a week."""
    hertz = pl.Series(millihz, dtype=pl.Int64) / 1000
    return _chart(days, {"Frequency": hertz}, (_BLUE,), value_formatter="{:.2f}".format)


def _axis_label(value: float) -> str:
    return indian(round(value)) if abs(value) >= 100 else f"{value:.3g}"


def _chart(days: tuple[str, ...], series: Mapping[str, pl.Series], colours: tuple[str, ...], **options: Any) -> bytes:
    style = pygal.style.Style(
        background="white",
        plot_background="white",
        colors=colours,
        font_family="sans-serif",
        opacity=".8",
        stroke_opacity="1",
        stroke_width=1.3,
        label_font_size=12,
        major_label_font_size=12,
        legend_font_size=12,
        guide_stroke_color="#dddddd",
        major_guide_stroke_color="#cccccc",
    )
    chart = pygal.Line(
        width=1100,
        height=250,
        style=style,
        js=[],
        show_dots=False,
        allow_interruptions=True,
        show_legend=len(series) > 1,
        legend_at_bottom=True,
        legend_at_bottom_columns=8,
        show_minor_x_labels=False,
        show_x_guides=True,
        truncate_label=-1,
        max_scale=6,
        margin=12,
        margin_bottom=28,
        **{"value_formatter": _axis_label} | options,
    )
    chart.x_labels, chart.x_labels_major = days, [label for label in days if label]
    for name, values in series.items():
        chart.add(name, values.to_list())
    return bytes(chart.render())
