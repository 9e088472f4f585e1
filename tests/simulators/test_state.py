"""The state's claims, worked out again from its CSV files alone."""

import csv
from collections import defaultdict
from datetime import date, datetime, timedelta
from decimal import ROUND_HALF_UP, Decimal, localcontext
from itertools import groupby

import pytest

from santulan.files.reader import read_batches
from santulan.kinds import KINDS
from santulan_simulators.sheets import write_readings
from santulan_simulators.source import BLOCK, IST
from santulan_simulators.state import State, write_site

FIRST = date(2025, 7, 28)
CHANGE = datetime(2025, 7, 29, 12, tzinfo=IST)


@pytest.fixture(scope="module")
def state():
    return State(FIRST, 3, seed=7, meter_change=CHANGE)


@pytest.fixture(scope="module")
def files(state, tmp_path_factory):
    folder = tmp_path_factory.mktemp("state")
    readings = write_readings(state, state.meter_names, folder / "readings.csv")
    return write_site(state, folder, "cerc-2024") | {"readings": readings}


@pytest.fixture(scope="module")
def sheets(files):
    return {kind: list(csv.DictReader(path.read_text().splitlines())) for kind, path in files.items()}


@pytest.fixture(scope="module")
def flows(sheets):
    """By role and point, each block's forward and reverse primary Wh."""
    meters, found = {row["meter"]: row for row in sheets["meters"]}, defaultdict(lambda: defaultdict(list))
    with localcontext(prec=60):
        for row in sheets["readings"]:
            meter = meters[row["meter"]]
            ratio = Decimal(meter["ct_ratio"]) * Decimal(meter["pt_ratio"])
            pair = [(Decimal(row[name]) * ratio).quantize(1, ROUND_HALF_UP) for name in ("forward_wh", "reverse_wh")]
            found[meter["role"]][meter["point"]].append(pair if meter["polarity"] == "1" else pair[::-1])
    return found


def test_the_daemon_reads_every_file(files, sheets):
    for kind, path in files.items():
        assert sum(len(batch.rows) for batch in read_batches(path, KINDS[kind])) == len(sheets[kind]) > 0


def test_the_loss_is_that_of_the_files(state, sheets, flows):
    input_wh = output_wh = 0
    for point in sheets["points"]:
        for forward, reverse in flows["main"][point["point"]]:
            for giver, taker, wh in (point["from"], point["to"], forward), (point["to"], point["from"], reverse):
                input_wh += wh if taker == "GRID" else -wh if taker == "ISTS" else 0
                output_wh += wh if giver == "GRID" and taker != "ISTS" else 0
    assert state.loss() == (input_wh, output_wh)
    assert sum(state.loss(day, day).input_wh for day in state.days) == input_wh


def test_actuals_and_schedules_are_those_of_the_files(state, sheets, flows):
    for entity in sheets["entities"]:
        name, drawal = entity["entity"], [0] * 288
        for point in sheets["points"]:
            for index, (forward, reverse) in enumerate(flows["main"][point["point"]]):
                drawal[index] += {point["to"]: forward - reverse, point["from"]: reverse - forward}.get(name, 0)
        assert state.actual_wh(name) == [wh if entity["class"] == "buyer" else -wh for wh in drawal]
        schedule = [Decimal(row["schedule_mwh"]) * 10**6 for row in sheets["schedules"] if row["entity"] == name]
        assert state.schedule_wh(name) == schedule


def test_every_kind_of_point_is_there_and_some_flow_backwards(sheets, flows):
    side = {row["entity"]: "D" if row["class"] == "buyer" else "G" for row in sheets["entities"]}
    kinds = {(side.get(row["from"], row["from"]), side.get(row["to"], row["to"])) for row in sheets["points"]}
    assert kinds >= {("G", "GRID"), ("GRID", "D"), ("ISTS", "GRID"), ("G", "D"), ("D", "D")}
    backwards = {point for point, blocks in flows["main"].items() if any(reverse for _, reverse in blocks)}
    assert backwards >= {"TIE-220", "TOPAZ-220", "CORAL-ROOFTOPS", "AMBER-BERYL"}
    assert "SLATE-220" not in backwards


def test_other_meters_agree_with_the_main_one(flows):
    for role, share in ("check", 1), ("standby", Decimal("0.992")):
        assert flows[role]
        for point, blocks in flows[role].items():
            for (own, _), (main, _) in zip(blocks, flows["main"][point], strict=True):
                assert abs(own - main * share) <= main / 500 + 15_000


def test_the_changed_meter_hands_over_at_noon(state):
    old, new = "AMBER-SOUTH-M", "AMBER-SOUTH-M2"
    assert state.block(old, CHANGE - BLOCK) and state.block(new, CHANGE)
    assert state.block(old, CHANGE) is state.block(new, CHANGE - BLOCK) is None
    with pytest.raises(ValueError, match="block boundary"):
        State(FIRST, 1, meter_change=CHANGE)


def test_there_is_no_block_outside_the_record(state):
    for start in state.start - BLOCK, state.end, state.start + timedelta(minutes=1):
        assert state.block("TIE-400-M", start) is None


def test_a_day_depends_on_the_seed_and_not_on_the_span(state):
    def second_day(other):
        return [other.block("TIE-400-C", CHANGE + n * BLOCK) for n in range(-48, 48)]

    assert second_day(State(CHANGE.date(), 1, seed=7)) == second_day(state) != second_day(State(FIRST, 2, seed=8))


@pytest.mark.parametrize("seed", range(5))
def test_any_seed_is_believable_and_exercises_the_rules(seed):
    state = State(FIRST, 7, seed)
    assert all(3 < state.loss(day, day).percent < 4 for day in state.days)
    assert 49_700 < min(state.frequency_millihz) < 49_900 < 50_100 < max(state.frequency_millihz) < 50_300
    blocks = [state.block("BERYL-220-M", start) for start in state.starts]
    assert any(block.voltage_v < 220 * 970 and block.forward_millivarh for block in blocks)
    assert any(block.voltage_v > 220 * 1030 and block.reverse_millivarh for block in blocks)
    deviation = [a - s for a, s in zip(state.actual_wh("AMBER"), state.schedule_wh("AMBER"), strict=True)]
    beyond_20_mw = groupby(deviation, lambda wh: (wh > 5_000_000) - (wh < -5_000_000))
    assert max(len(list(run)) for sign, run in beyond_20_mw if sign) > 12
    assert state.actual_wh("TOPAZ")[4] < 0 < state.actual_wh("TOPAZ")[48]
    capacity_mw = {point.point: point.capacity_mw for point in state.points}
    for meter in state.meters:
        most = max(max(state.block(meter.meter, start)[1:3]) for start in state.starts)
        assert most * meter.ct_ratio * meter.pt_ratio * 4 / 10**9 < capacity_mw[meter.point]
