"""The state's master data, schedules and prices, as files to import."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from pathlib import Path

from santulan_simulators.sheets import BLOCKS_PER_DAY, Connection, date_and_block, fixed, write_sheet
from santulan_simulators.source import IST
from santulan_simulators.state.record import WH_PER_MW_BLOCK, State

Rows = Iterator[Sequence[object]]
# These shape a made-up regional account. They are not law, and nothing is priced by them.
_REGIONAL_RUN_BLOCKS = 6
_REGIONAL_PERCENT = 10


def write_site(
    state: State, folder: Path, pack: str, connections: Mapping[str, Connection] | None = None
) -> dict[str, Path]:
    """Write each kind's file, in the order of import. A meter with no connection is read from files."""
    sheets = {
        "entities": _entities(state, pack),
        "points": _points(state),
        "meters": _meters(state, connections or {}),
        "schedules": _schedules(state),
        "frequency": _frequency(state),
        "prices": _prices(state),
        "regional-sign-change": _regional_sign_change(state),
    }
    return {kind: write_sheet(folder / f"{kind}.csv", [*map(str, next(rows))], rows) for kind, rows in sheets.items()}


def _entities(state: State, pack: str) -> Rows:
    yield "entity", "class", "rules", "name", "valid_from"
    for entity in state.entities:
        yield entity.entity, entity.category, pack, entity.name, state.days[0]


def _points(state: State) -> Rows:
    yield "point", "from", "to", "nominal_kv", "capacity_mw", "valid_from"
    for point in state.points:
        yield point.point, point.from_party, point.to_party, point.nominal_kv, point.capacity_mw, state.days[0]


def _moment(moment: datetime | None) -> str | None:
    return f"{moment.astimezone(IST):%Y-%m-%d %H:%M}" if moment else None


def _meters(state: State, connections: Mapping[str, Connection]) -> Rows:
    wiring = "meter", "point", "role", "ct_ratio", "pt_ratio", "polarity", "loss_percent"
    yield *wiring, "frequency_reference", "valid_from", "valid_to", *Connection._fields
    for meter in state.meters:
        yield (
            *(getattr(meter, column) for column in wiring),
            str(meter.frequency_reference).lower(),
            _moment(meter.valid_from) or state.days[0],
            _moment(meter.valid_to),
            *connections.get(meter.meter, Connection()),
        )


def _schedules(state: State) -> Rows:
    yield "entity", "date", "block", "schedule_mwh", "capacity_mwh"
    labels = [date_and_block(start) for start in state.starts]
    for entity in state.entities:
        capacity_wh = entity.peak_mw * WH_PER_MW_BLOCK if entity.category in ("solar", "wind") else None
        for label, schedule_wh in zip(labels, state.schedule_wh(entity.entity), strict=True):
            yield entity.entity, *label, fixed(schedule_wh, 6), fixed(capacity_wh, 6)


def _frequency(state: State) -> Rows:
    yield "date", "block", "frequency_hz"
    for start, frequency in zip(state.starts, state.frequency_millihz, strict=True):
        yield *date_and_block(start), fixed(frequency, 3)


def _prices(state: State) -> Rows:
    yield "date", "block", "entity", "normal_rate", "marginal_price", "reference_rate", "day_ahead_price"
    for number, day in enumerate(state.days):
        prices = state.price_millipaise[number * BLOCKS_PER_DAY : (number + 1) * BLOCKS_PER_DAY]
        average = sum(prices) // (10 * BLOCKS_PER_DAY) * 10
        yield day, None, None, None, None, None, fixed(average, 3)
        for entity in state.entities:
            if entity.reference_rate_paise:
                yield day, None, entity.entity, None, None, entity.reference_rate_paise, None
        for block, price in enumerate(prices, 1):
            # The state's own costliest unit follows the market only half-way.
            yield day, block, None, fixed(price, 3), fixed((price + average) // 2, 3), None, None


def _regional_sign_change(state: State) -> Rows:
    """A charge in each block where the state as a whole has deviated one way for too long."""
    yield "date", "block", "charge_rs", "energy_mwh"
    over_drawal_wh = [0] * len(state.starts)
    for entity in state.entities:
        pairs = zip(state.actual_wh(entity.entity), state.schedule_wh(entity.entity), strict=True)
        for index, (actual, schedule) in enumerate(pairs):
            over_drawal_wh[index] += actual - schedule if entity.buys else schedule - actual
    run = previous = 0
    for start, energy_wh, price in zip(state.starts, over_drawal_wh, state.price_millipaise, strict=True):
        day, block = date_and_block(start)
        run, previous = (run + 1 if block > 1 and energy_wh * previous > 0 else 1), energy_wh
        if run > 1 and run % _REGIONAL_RUN_BLOCKS == 1:
            charge_paise = abs(energy_wh) * price * _REGIONAL_PERCENT // 10**8
            yield day, block, fixed(charge_paise, 2), fixed(abs(energy_wh), 6)
