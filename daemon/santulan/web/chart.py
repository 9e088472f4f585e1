"""A day's lines, ready for the `chart` macro. They are only drawn, never summed, so they may use floats.

The labels are HTML around the picture, so they stay readable on a phone, and the content policy allows no style
inside a picture.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from santulan.blocks import BLOCKS_PER_HOUR
from santulan.units import indian, rounded

_HEIGHT = 100
_STEPS = 4


class Chart(NamedTuple):
    """`lines` has an SVG path for each name, in a picture that is 96 wide and 100 high. `ticks` go from the top."""

    lines: Mapping[str, str]
    ticks: Sequence[str]


def power_chart(energy_wh: Mapping[str, Sequence[int | None]]) -> Chart | None:
    """Draw each block's energy as its average MW. A missing block leaves a hole in its line."""
    known = [wh * BLOCKS_PER_HOUR for values in energy_wh.values() for wh in values if wh is not None]
    if not known:
        return None
    low_w, step_w = _scale(min(known), max(known))
    lines = {}
    for name, values in energy_wh.items():
        path, joined = "", False
        for at, wh in enumerate(values):
            if wh is not None:
                y = _HEIGHT - (wh * BLOCKS_PER_HOUR - low_w) / (step_w * _STEPS) * _HEIGHT
                path += f"V{y:.2f}h1" if joined else f"M{at} {y:.2f}h1"
            joined = wh is not None
        if path:
            lines[name] = path
    places = max(0, 7 - len(str(step_w)))
    ticks = (rounded(low_w + n * step_w, 0).scaleb(-6) for n in range(_STEPS, -1, -1))
    return Chart(lines, [indian(round(tick, places)) for tick in ticks])


def _scale(lowest_w: int, highest_w: int) -> tuple[int, int]:
    """The bottom of the axis and a round step, with some room above and below the lines."""
    room = max((highest_w - lowest_w) // 20, abs(highest_w) // 200, 1000)
    size = 10 ** int(math.log10(room))
    while True:
        for step in (each * size for each in (1, 2, 3, 4, 5, 6, 8)):
            low = (lowest_w - room) // step * step
            low = max(low, 0) if lowest_w >= 0 else low
            if low + _STEPS * step >= highest_w + room:
                return low, step
        size *= 10
