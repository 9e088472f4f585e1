"""Cuts a block's deviation into slabs at its volume limits.

Energy here is in millionths of a Wh (`_uwh`), in which every limit is a whole number.
"""

from itertools import pairwise

import polars as pl

from santulan.calc.deviation.rates import Needs, merge_needs
from santulan.calc.deviation.slab_rates import with_slab_rates
from santulan.errors import Refusal
from santulan.rules.groups import Rules, block_energy, scaled
from santulan.rules.keys.deviation import Band, Treatment

UWH_PER_WH = 10**6
_MWH_PLACES = 12
_PLAIN = (Band.model_validate({"long": [100], "short": [-100]}),)


def split_into_slabs(
    rules: Rules, name: str, treatment: Treatment, blocks: pl.DataFrame
) -> tuple[pl.DataFrame, int, Needs]:
    """Add limit_N_uwh, slice_N_uwh and each slab's rate, with N from 1, and return how many slabs there are."""
    limits = _limits(rules, treatment) if treatment.limits else []
    by_percent = rules.peek(f"deviation.limit_percent.{treatment.limits}")
    base, needs = _limit_base(rules, treatment) if by_percent else (pl.lit(None), {})
    bands = rules.value(f"deviation.table.{treatment.table}") if treatment.table else _PLAIN
    if len(limits) >= len(bands[0].long):
        raise Refusal(
            f"pack {rules.pack}: {name} has {len(limits)} volume limits on {rules.day}, so its table needs "
            f"{len(limits) + 1} slices: correct deviation.table.{treatment.table} or the limits"
        )
    size = pl.col("deviation_wh").abs() * UWH_PER_WH
    edges = {f"limit_{n}_uwh": limit for n, limit in enumerate(limits, 1)}
    reached = [pl.lit(0), *(pl.col("size_uwh").clip(upper_bound=pl.col(edge)) for edge in edges), pl.col("size_uwh")]
    slabs = {f"slice_{n}_uwh": upper - lower for n, (lower, upper) in enumerate(pairwise(reached), 1)}
    if (rounding := rules.peek("deviation.energy_rounding")) and name in rounding.treatments:
        unit = 10 ** (_MWH_PLACES - rules.value("deviation.energy_rounding").mwh_decimals)
        slabs = {column: (energy + unit // 2) // unit * unit for column, energy in slabs.items()}
    blocks = blocks.with_columns(size_uwh=size, _base=base).with_columns(**edges).with_columns(**slabs)
    if rounding:
        blocks = blocks.with_columns(size_uwh=pl.sum_horizontal(*slabs, ignore_nulls=False))
    blocks, more = with_slab_rates(rules, name, treatment, bands, blocks, len(slabs))
    return blocks, len(slabs), merge_needs(needs, more)


def _limits(rules: Rules, treatment: Treatment) -> list[pl.Expr]:
    keys = f"deviation.limit_percent.{treatment.limits}", f"deviation.limit_mw.{treatment.limits}"
    percents, powers = map(rules.get, keys)
    if percents is None and powers is None:
        raise Refusal(f"pack {rules.pack} has no value for {' or '.join(keys)} on {rules.day}: add one in a site pack")
    fixed = [pl.lit(block_energy(mw, _MWH_PLACES), pl.Int64) for mw in powers or ()]
    shares = [pl.col("_base") * scaled(percent, 2) for percent in percents or ()]
    if not (fixed and shares):
        return fixed or shares
    if len(fixed) != len(shares):
        raise Refusal(
            f"pack {rules.pack}: {' and '.join(keys)} differ in length on {rules.day}: give each limit both ways"
        )
    pairs = zip(shares, fixed, strict=True)
    if treatment.choose == "least":
        return [share.clip(upper_bound=mw) for share, mw in pairs]
    return [pl.when(shares[0] > fixed[0]).then(mw).otherwise(share) for share, mw in pairs]


def _limit_base(rules: Rules, treatment: Treatment) -> tuple[pl.Expr, Needs]:
    """What the percentage limits are taken of, in hundredths of a Wh."""
    schedule = pl.col("schedule_wh")
    if treatment.limits_of == "capacity":
        share = rules.get(f"deviation.capacity_share.{treatment.limits}")
        share = 100 if share is None else share
        if share == 0:
            return schedule.abs() * 100, {}
        capacity = pl.col("capacity_wh")
        return capacity.abs() * share + schedule.abs() * (100 - share), {"capacity": capacity.is_null()}
    base = (schedule + pl.col("ancillary_wh") if treatment.limits_of == "despatch" else schedule).abs()
    floor = rules.get("deviation.limit_floor_mw")
    return (base.clip(lower_bound=block_energy(floor)) if floor else base) * 100, {}
