"""Ratings, declarations and demonstrations for the simulated state's thermal and hydro stations."""

from collections.abc import Iterator, Sequence
from datetime import date
from pathlib import Path

from santulan.blocks import BLOCKS_PER_DAY, Period
from santulan_simulators.sheets import fixed, write_sheet
from santulan_simulators.state import State
from santulan_simulators.state.layout import Entity
from santulan_simulators.state.record import WH_PER_MW_BLOCK

_AUXILIARY_PERCENT = {"thermal": 8, "river": 1}
_COAL_DAYS, _COAL_MT_PER_MW_DAY = 14, 15
_TESTED_BLOCK = 78  # At the evening peak.
_OVERSTATED_PERCENT = 104
_LIABLE_SHAPE = "works"


def write_inputs(folder: Path, state: State, period: Period) -> list[tuple[str, Path]]:
    """Each kind and its file, in the order of import, for the simulated days that fall in the period.

    On the middle day the largest thermal station proves its declaration, and the smallest fails to.
    """
    stations = [entity for entity in state.entities if entity.shape in _AUXILIARY_PERCENT]
    thermal = sorted((entity for entity in stations if entity.shape == "thermal"), key=lambda entity: entity.peak_mw)
    days = [day for day in state.days if period.first <= day <= period.last]
    tested = days[len(days) // 2 :][:1]
    shown = {(each, day): _generated_wh(state, each, day) for each in (thermal[0], thermal[-1]) for day in tested}
    claimed = {
        (each, day): wh * _OVERSTATED_PERCENT // 100 if each is thermal[0] else wh for (each, day), wh in shown.items()
    }
    liable = [entity for entity in state.entities if entity.buys and entity.shape == _LIABLE_SHAPE]
    sheets: dict[tuple[str, str], Sequence[Sequence[object]]] = {
        ("stations", "entity installed_mw auxiliary_percent valid_from"): [
            (each.entity, _installed_mw(each), _AUXILIARY_PERCENT[each.shape], state.days[0]) for each in stations
        ],
        ("declarations", "entity date block declared_mwh notional_mwh"): [
            row for each in stations for row in _declarations(state, each, days, claimed)
        ],
        ("demonstrations", "entity date block demonstrated_mwh"): [
            (each.entity, day, _TESTED_BLOCK, fixed(wh, 6)) for (each, day), wh in shown.items()
        ],
        ("coal-stocks", "entity date stock_mt"): [
            (each.entity, day, each.peak_mw * _COAL_MT_PER_MW_DAY * (_COAL_DAYS + 3 - day.weekday()))
            for each in thermal
            for day in days
        ],
        ("cross-subsidy", "entity liable_percent valid_from"): [(each.entity, 100, state.days[0]) for each in liable],
    }
    return [
        (kind, write_sheet(folder / f"{kind}.csv", header.split(), rows))
        for (kind, header), rows in sheets.items()
        if rows
    ]


def _installed_mw(station: Entity) -> int:
    """A round rating whose output, after its own consumption, is above the station's peak."""
    return (station.peak_mw * 102 // (100 - _AUXILIARY_PERCENT[station.shape]) // 10 + 1) * 10


def _generated_wh(state: State, station: Entity, day: date) -> int:
    return state.actual_wh(station.entity)[state.days.index(day) * BLOCKS_PER_DAY + _TESTED_BLOCK - 1]


def _declarations(
    state: State, station: Entity, days: list[date], claimed: dict[tuple[Entity, date], int]
) -> Iterator[Sequence[object]]:
    """Each day's capacity is its highest schedule, up to a whole MW. Only thermal plant declares a notional one."""
    schedule = state.schedule_wh(station.entity)
    for day in days:
        at = state.days.index(day) * BLOCKS_PER_DAY
        declared = -(-max(schedule[at : at + BLOCKS_PER_DAY]) // WH_PER_MW_BLOCK) * WH_PER_MW_BLOCK
        rows = {None: declared} | ({_TESTED_BLOCK: claimed[station, day]} if (station, day) in claimed else {})
        for block, wh in rows.items():
            notional = max(wh, station.peak_mw * WH_PER_MW_BLOCK) if station.shape == "thermal" else None
            yield station.entity, day, block, fixed(wh, 6), fixed(notional, 6)
