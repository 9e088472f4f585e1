"""A line chart as plain SVG, with no script. Its figures are only drawn, never summed, so they may be floats."""

import math
from collections.abc import Mapping, Sequence
from itertools import groupby
from xml.sax.saxutils import escape

from santulan.units import indian

BLUE, ORANGE = "#1f5f99", "#d9741a"
_WIDTH, _HEIGHT = 1100, 250
_LEFT, _RIGHT, _TOP, _BOTTOM = 76, 1088, 12, 202
_MOST_STEPS = 5

Values = Sequence[float | None]


def line_chart(labels: Sequence[str], series: Mapping[str, tuple[str, Values]], *, fill: bool = False) -> bytes:
    """Draw each series in its colour, one value for each label. A missing value leaves a hole in its line.

    An empty label is not shown. With `fill`, the area between each line and zero is coloured.
    """
    known = [value for _, values in series.values() for value in values if value is not None] + [0.0] * fill
    step, ticks = _ticks(min(known, default=0), max(known, default=0))
    xs = [_LEFT + n * (_RIGHT - _LEFT) / max(len(labels) - 1, 1) for n in range(len(labels))]
    scale = (_BOTTOM - _TOP) / (ticks[-1] - ticks[0])
    zero = _BOTTOM + ticks[0] * scale
    parts = []
    for tick in ticks:
        y, text = zero - tick * scale, indian(round(tick)) if step >= 1 else f"{tick:.{-math.floor(math.log10(step))}f}"
        parts.append(f'<path d="M{_LEFT} {y:.1f}H{_RIGHT}" stroke="#ddd"/>{_text(_LEFT - 6, y + 4, text, "end")}')
    for x, label in zip(xs, labels, strict=True):
        if label:
            parts.append(f'<path d="M{x:.1f} {_TOP}V{_BOTTOM + 4}" stroke="#ccc"/>{_text(x + 3, _BOTTOM + 16, label)}')
    for n, (name, (colour, values)) in enumerate(series.items()):
        points = [None if value is None else (x, zero - value * scale) for x, value in zip(xs, values, strict=True)]
        paint = f'fill="{colour if fill else "none"}" stroke="{colour}" stroke-width="{0.6 if fill else 1.3}"'
        parts.append(f'<path d="{_outline(points, zero if fill else None)}" {paint} stroke-linecap="round"/>')
        if len(series) > 1:
            x, y = _LEFT + 130 * n, _HEIGHT - 8
            parts.append(f'<path d="M{x} {y}h11v-11h-11z" fill="{colour}"/>{_text(x + 16, y - 1, name)}')
    size = f'viewBox="0 0 {_WIDTH} {_HEIGHT}" width="{_WIDTH}" height="{_HEIGHT}"'
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="sans-serif" font-size="12">'
        f'<rect width="100%" height="100%" fill="white"/>{"".join(parts)}</svg>'
    ).encode()


def _ticks(low: float, high: float) -> tuple[float, list[float]]:
    """Choose a round step, and the multiples of it that enclose the values."""
    if math.isclose(low, high):
        low, high = low - 1, high + 1
    least = (high - low) / _MOST_STEPS
    power = 10.0 ** math.floor(math.log10(least))
    step = next(power * times for times in (1, 2, 5, 10, 20) if power * times >= least)
    return step, [n * step for n in range(math.floor(low / step), math.ceil(high / step) + 1)]


def _outline(points: Sequence[tuple[float, float] | None], base: float | None) -> str:
    """Give each unbroken stretch its own line, closed down to `base` if there is one."""
    pieces = []
    for _, group in groupby(points, lambda point: point is None):
        if stretch := [point for point in group if point]:
            line = " ".join([f"{x:.1f} {y:.1f}" for x, y in stretch])
            pieces.append(f"M{line}h0" if base is None else f"M{stretch[0][0]:.1f} {base:.1f} {line}V{base:.1f}z")
    return "".join(pieces)


def _text(x: float, y: float, text: str, anchor: str = "start") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}" fill="#55606e">{escape(text)}</text>'
