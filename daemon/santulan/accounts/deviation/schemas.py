"""The frames that a day is settled from, and their columns. `load_day` gives them, and each run stores them."""

import polars as pl

from santulan.calc.metering.points import QUALITY
from santulan.kinds.inputs import PRICES, REGIONAL_SIGN_CHANGE
from santulan.store.frames import Schema

_POINT_DAY: Schema = {"entity": pl.String, "point": pl.String, "date": pl.Date}

# Every block of every entity in force, in order of entity and block. A missing input is null.
BLOCKS: Schema = {
    **dict.fromkeys(("entity", "class", "rules"), pl.String),
    "date": pl.Date,
    "block": pl.Int16,
    # From the schedule's highest revision. `capacity_wh` is the available capacity of wind and solar.
    **dict.fromkeys(("schedule_wh", "revision", "ancillary_wh", "capacity_wh"), pl.Int64),
    "outage": pl.Boolean,
    "outage_carried": pl.Int64,  # The outage blocks in a row with which the day before ended.
    "gaming_order": pl.String,
    "gaming_percent_e2": pl.Int64,
    "frequency_millihz": pl.Int64,
    "frequency_source": pl.String,  # "imported" or "meters".
    **dict.fromkeys((*PRICES.values, "day_average_price_millipaise", "earlier_day_ahead_price_millipaise"), pl.Int64),
    **dict.fromkeys(("last_day_ahead_price_millipaise", "last_real_time_price_millipaise"), pl.Int64),
    "pooled_rate": pl.Boolean,  # Whether the reference rate is that of a pooling station's generators.
    "actual_wh": pl.Int64,  # Drawal for a buyer, and injection for any other class.
    "quality": QUALITY,  # The worst among the entity's points.
    "gap": pl.String,  # Why the actual is missing.
}
# Each stretch of blocks that did not come straight from a main meter, or that a driver flagged.
QUALITY_NOTES: Schema = {
    **_POINT_DAY,
    **dict.fromkeys(("from_block", "to_block"), pl.Int16),
    **dict.fromkeys(("meter", "quality", "treatment"), pl.String),
}
# The points whose reactive energy is charged block by block.
REACTIVE: Schema = {
    **_POINT_DAY,
    "rules": pl.String,
    "block": pl.Int16,
    **dict.fromkeys(("nominal_v", "voltage_v", "drawn_varh", "injected_varh"), pl.Int64),
}
# The points whose reactive energy is charged from the day's registers, above and below the voltage band.
REACTIVE_DAYS: Schema = {**_POINT_DAY, "rules": pl.String, "high_drawn_varh": pl.Int64, "low_drawn_varh": pl.Int64}
# Whether each point has reactive data on the day. `charged` is null if none is expected.
REACTIVE_POINTS: Schema = {**_POINT_DAY, "charged": pl.Boolean}

DAY_INPUTS: dict[str, Schema] = {
    "blocks": BLOCKS,
    "regional": REGIONAL_SIGN_CHANGE.schema,
    "quality": QUALITY_NOTES,
    "reactive": REACTIVE,
    "reactive_days": REACTIVE_DAYS,
    "reactive_points": REACTIVE_POINTS,
}
