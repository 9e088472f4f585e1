"""A seeded state of any size: two meters a point and five points an entity, with noisy figures in every column."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import polars as pl

from santulan.blocks import BLOCKS_PER_DAY, Period, block_of
from santulan.kinds.inputs import READINGS
from santulan.units import decimals
from santulan_simulators.source import Block

MONTH = Period.parse("month", "2025-09")
WEEK = Period.of("week", MONTH.first)  # The month starts on a Monday.
PACK = "wberc-2020"
_POINTS_AN_ENTITY = 5
_CT, _PT = 1000, 2000
_MEASURES = list(Block._fields[1:])


def _named(prefix, numbers):
    return pl.format(prefix + "-{}", pl.lit(pl.Series(numbers)).cast(pl.String).str.zfill(6))


def _noise(day, stream):
    return np.random.default_rng([day.toordinal(), stream])


@dataclass(frozen=True)
class Fleet:
    """Odd entities buy and even ones sell. Meter 2n is the main meter of point n, and 2n + 1 its check meter.

    It is also a source for the simulators.
    """

    meters: int
    start, end = MONTH.start, MONTH.end

    @property
    def points(self):
        return self.meters // 2

    @property
    def entities(self):
        return self.points // _POINTS_AN_ENTITY

    @property
    def names(self):
        return pl.select(_named("METER", np.arange(self.meters))).to_series()

    def master(self, **connections):
        """Files by kind. `connections` are further columns of the meters file."""
        entity, point, meter = (np.arange(count) for count in (self.entities, self.points, self.meters))
        owner, buys = _named("ENTITY", point % self.entities), pl.lit(pl.Series(point % 2 == 1))
        return {
            "entities": pl.select(
                pl.Series("class", np.where(entity % 2, "buyer", "seller")),
                entity=_named("ENTITY", entity),
                rules=pl.lit(PACK),
            ),
            "points": pl.select(
                pl.when(buys).then(pl.lit("GRID")).otherwise(owner).alias("from"),
                to=pl.when(buys).then(owner).otherwise(pl.lit("GRID")),
                point=_named("POINT", point),
                nominal_kv=220,
                capacity_mw=200,
            ),
            "meters": pl.select(
                meter=self.names,
                point=_named("POINT", meter // 2),
                role=pl.Series(np.where(meter % 2, "check", "main")),
                ct_ratio=_CT,
                pt_ratio=_PT,
                **connections,
            ),
        }

    def day_files(self, day):
        """A day's schedules, frequency and price, and a regional sign-change charge to share in every sixth block."""
        block, entity = np.divmod(np.arange(BLOCKS_PER_DAY * self.entities), self.entities)
        usual_wh = self._usual_milliwh(entity) * _POINTS_AN_ENTITY * _CT * _PT // 1000
        blocks = pl.int_range(1, BLOCKS_PER_DAY + 1)
        return {
            "schedules": pl.select(
                entity=_named("ENTITY", entity),
                date=day,
                block=pl.Series(block + 1),
                schedule_mwh=decimals(pl.lit(pl.Series(usual_wh + _noise(day, 0).integers(0, 10**5, len(block)))), 6),
            ),
            "frequency": pl.select(date=day, block=blocks, frequency_hz=decimals(pl.lit(pl.Series(_hertz(day))), 3)),
            "prices": pl.select(date=day, day_ahead_price=350 + day.day, reference_rate=300),
            "regional-sign-change": pl.select(date=day, block=blocks.gather_every(6), charge_rs=12_345),
        }

    @lru_cache(maxsize=2)  # noqa: B019
    def readings(self, day):
        """A day as the store takes it, but for `meter_id`, in the order in which a daemon gets it: block by block."""
        noise, shape = _noise(day, 1), (BLOCKS_PER_DAY, self.points)
        forward = self._usual_milliwh(np.arange(self.points) % self.entities) * noise.normal(1, 0.1, shape)

        def by_meter(values, error):
            both = np.repeat(values.ravel(), 2)
            return (both * noise.normal(1, error, len(both))).astype(np.int64)

        block, meter = np.divmod(np.arange(BLOCKS_PER_DAY * self.meters), self.meters)
        return pl.select(
            meter=self.names.gather(meter),
            date=day,
            block=pl.Series(block + 1, dtype=pl.Int16),
            forward_milliwh=by_meter(forward, 0.001),
            reverse_milliwh=by_meter(noise.integers(-900, 100, shape).clip(0), 0.001),
            forward_millivarh=by_meter(forward * noise.uniform(0, 0.3, shape), 0.001),
            reverse_millivarh=by_meter(noise.integers(-500, 500, shape).clip(0), 0.001),
            frequency_millihz=_hertz(day)[block],
            voltage_v=by_meter(noise.normal(220_000, 5000, shape), 0.001),
            estimated=False,
            marks=pl.lit(None, pl.String),
        )

    def block(self, meter, start):
        return Block(start, *self._block_rows(start)[int(meter.removeprefix("METER-"))])

    @lru_cache(maxsize=2 * BLOCKS_PER_DAY)  # noqa: B019
    def _block_rows(self, start):
        day, block = block_of(start)
        return self.readings(day).slice((block - 1) * self.meters, self.meters).select(_MEASURES).rows()

    @staticmethod
    def _usual_milliwh(entity):
        """From 8 to 105 MW a point. Each seller sends 3% more than the buyer after it draws."""
        return (1000 + entity // 2 * 7919 % 12_000) * np.where(entity % 2, 100, 103) // 100


def _hertz(day):
    return _noise(day, 2).integers(49_850, 50_100, BLOCKS_PER_DAY)


def as_written(readings):
    """Readings with the nine columns of a file."""
    figures = (decimals(f.column, f.places).alias(f.header) for f in READINGS.fields if f.column in _MEASURES)
    return readings.select(*READINGS.key, *figures)
