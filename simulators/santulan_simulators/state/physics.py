"""One day of the state as analogue signals. These are floats; nothing is exact until a meter has counted it."""

import zlib
from dataclasses import dataclass
from datetime import date

import numpy as np
from numpy.typing import NDArray

from santulan_simulators.sheets import BLOCKS_PER_DAY
from santulan_simulators.state.layout import ENTITIES, GRID, ISTS, POINTS, Entity, Point

Signal = NDArray[np.float64]
HOURS: Signal = (np.arange(BLOCKS_PER_DAY, dtype=np.float64) + 0.5) * 24 / BLOCKS_PER_DAY
SUN: Signal = np.clip(np.sin((HOURS - 6) * np.pi / 12.5), 0, None) ** 1.3
_STATION_MW = 18
_SWING_MW = 2


class Chance:
    """Randomness by day and subject, so that a day is the same in every span that holds it."""

    def __init__(self, seed: int, day: date, subject: str) -> None:
        self._random = np.random.default_rng([seed, day.toordinal(), zlib.crc32(subject.encode())])

    def wander(self, blocks: int) -> Signal:
        """Noise of unit size that keeps its sign for about this many blocks."""
        window = np.hanning(blocks + 2)[1:-1]
        noise = self._random.standard_normal(BLOCKS_PER_DAY + blocks - 1)
        smooth: Signal = np.convolve(noise, window / np.sqrt(np.sum(window**2)), "valid")
        return smooth.clip(-3, 3)


@dataclass(frozen=True)
class Day:
    schedule_mw: dict[str, Signal]
    forward_mw: dict[str, Signal]
    reverse_mw: dict[str, Signal]
    reactive_mvar: dict[str, Signal]
    voltage_kv: dict[str, Signal]
    frequency_hz: Signal
    price_paise: Signal


def _bump(hour: float, width: float) -> Signal:
    return np.exp(-np.square(((HOURS - hour + 12) % 24 - 12) / width)).astype(np.float64)


DEMAND: Signal = 0.6 + 0.22 * _bump(10.5, 3.5) + 0.38 * _bump(19.5, 3)


def simulate(seed: int, day: date) -> Day:
    plans = {entity.entity: _plan(entity, day, Chance(seed, day, entity.entity)) for entity in ENTITIES}
    flows = _flows({name: actual for name, (_, actual) in plans.items()}, Chance(seed, day, "flows"))
    system = Chance(seed, day, "system")
    chances = {point.point: Chance(seed, day, point.point) for point in POINTS}
    # Near zero, power on these points changes direction within a block, and both registers advance.
    both = {name: np.clip(_SWING_MW - np.abs(flows[name]), 0, None) / 4 for name in ("CORAL-ROOFTOPS", "TIE-220")}
    return Day(
        schedule_mw={name: schedule for name, (schedule, _) in plans.items()},
        forward_mw={name: np.clip(flow, 0, None) + both.get(name, 0) for name, flow in flows.items()},
        reverse_mw={name: np.clip(-flow, 0, None) + both.get(name, 0) for name, flow in flows.items()},
        reactive_mvar={
            name: np.abs(flows[name]) * (0.7 * (DEMAND - 0.68) + 0.04 * chance.wander(8))
            for name, chance in chances.items()
        },
        voltage_kv={
            point.point: point.nominal_kv * (1 + 0.15 * (0.78 - DEMAND) + 0.008 * chances[point.point].wander(10))
            for point in POINTS
        },
        frequency_hz=49.995 + 0.04 * system.wander(7) + 0.02 * system.wander(1) + 0.04 * (SUN - _bump(19.5, 1.5)),
        price_paise=np.clip(380 + 1100 * (DEMAND - 0.7) - 190 * SUN + 45 * system.wander(12), 120, 1000),
    )


def _plan(entity: Entity, day: date, chance: Chance) -> tuple[Signal, Signal]:
    """Return the schedule and the actual, in MW."""
    level, slow, fast = chance.wander(192), chance.wander(14), chance.wander(1)
    error = slow + 0.25 * fast
    weekly = 0.94 if day.weekday() == 6 else 1
    match entity.shape:
        case "town" | "farm":
            curve = DEMAND if entity.shape == "town" else 0.55 + 0.4 * _bump(12, 4.5) + 0.2 * _bump(20, 2)
            planned = curve * weekly * (0.96 + 0.02 * level)
            actual = planned * (1 + 0.025 * error)
        case "works":
            planned = 0.85 + 0.03 * level
            actual = planned * (1 + 0.03 * error)
        case "thermal":
            planned = np.clip(0.25 + 0.75 * DEMAND - 0.1 * SUN + 0.02 * level, 0.55, 0.96)
            actual = planned * (1 + 0.012 * error)
        case "river":
            planned = 0.65 + 0.08 * level
            actual = planned * (1 + 0.04 * error)
        case "sun":
            planned = SUN * (0.8 + 0.05 * level)
            actual = np.where(SUN > 0, np.clip(planned * (1 + 0.12 * error), 0, 1), -0.002)
        case "wind":
            planned = np.clip(0.35 + 0.2 * _bump(18, 5) + 0.12 * level, 0.02, 0.95)
            actual = np.clip(planned + 0.08 * error, 0, 1)
        case "trial":
            planned = np.zeros(BLOCKS_PER_DAY)
            actual = np.clip(_bump(14, 4) * (0.7 + 0.05 * error), 0, 1) - 0.04 + 0.002 * fast
    return planned * entity.peak_mw, actual * entity.peak_mw


def _flows(actual_mw: dict[str, Signal], chance: Chance) -> dict[str, Signal]:
    """Give each point's forward MW, such that entities' points add up to their actuals and the ties cover the loss."""
    flows = {
        "GRANITE-STATION": _STATION_MW + chance.wander(6),
        "CORAL-ROOFTOPS": 16 * DEMAND - 28 * SUN + chance.wander(4),
        "AMBER-BERYL": 3 + 6 * chance.wander(20),
        "TIE-220": 60 * chance.wander(30) - 90 * SUN,
        "MICA-33": actual_mw["MICA"],
    }
    for entity in ENTITIES:
        inflow = actual_mw[entity.entity] * (1 if entity.buys else -1)
        flows |= _balance(entity.entity, inflow, flows)
    into_grid = [flows[p.point] * _towards(p, GRID) for p in POINTS if p.from_party != ISTS and _towards(p, GRID)]
    output = np.sum(np.clip(np.negative(into_grid), 0, None), axis=0)
    loss = 0.035 + 0.012 * (DEMAND - 0.78) + 0.0004 * chance.wander(24)
    imported = output * loss / (1 - loss) - np.sum(into_grid, axis=0)
    return flows | _balance(ISTS, -imported, flows)


def _towards(point: Point, party: str) -> int:
    return (point.to_party == party) - (point.from_party == party)


def _balance(party: str, inflow_mw: Signal, known: dict[str, Signal]) -> dict[str, Signal]:
    own = [point for point in POINTS if _towards(point, party)]
    rest = inflow_mw - sum(known[point.point] * _towards(point, party) for point in own if point.point in known)
    return {point.point: rest * point.share * _towards(point, party) for point in own if point.point not in known}
