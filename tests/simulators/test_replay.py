from datetime import date, datetime

import pytest

from santulan_simulators.replay import InvalidReplay, Replay
from santulan_simulators.sheets import write_readings
from santulan_simulators.source import BLOCK, IST, Block
from santulan_simulators.state import State

HEADER = "meter,date,block,forward_wh,reverse_wh\n"
START = datetime(2025, 7, 28, 0, 15, tzinfo=IST)


def test_a_file_is_replayed_with_its_gaps(tmp_path):
    path = tmp_path / "readings.csv"
    path.write_text(HEADER.upper() + "A,2025-07-28,4,1,0.5000\nA,2025-07-28,2,22.55,0\n", encoding="utf-8-sig")
    replay = Replay.from_csv(path)
    assert (replay.start, replay.end, replay.meter_names) == (START, START + 3 * BLOCK, ["A"])
    expected = [Block(START, 22550, 0), None, Block(START + 2 * BLOCK, 1000, 500)]
    assert [replay.block("A", START + n * BLOCK) for n in range(3)] == expected


def test_a_states_record_replays_as_the_state(tmp_path):
    state = State(date(2025, 7, 28), 1)
    replay = Replay.from_csv(write_readings(state, state.meter_names, tmp_path / "record.csv"))
    assert all(replay.block(m, start) == state.block(m, start) for m in state.meter_names for start in state.starts)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("meter,date\n", "row 1: no column block"),
        (HEADER, "no rows"),
        (HEADER + "A,2025-07-28,1,1\n", "row 2: column reverse_wh is blank"),
        (HEADER + "A,2025-07-28,1,1,234,0\n", "row 2: more cells"),
        (HEADER + "A,28/07/2025,1,1,0\n", "row 2: column date"),
        (HEADER + "A,2025-07-28,97,1,0\n", "row 2: column block"),
        (HEADER + "A,2025-07-28,1,1.0005,0\n", "row 2: column forward_wh"),
        (HEADER + "A,2025-07-28,1,1,0\nA,2025-07-28,1,2,0\n", "row 3: A has two different blocks"),
        (HEADER + "\xe9", "not UTF-8"),
    ],
)
def test_a_bad_file_is_refused_by_row(tmp_path, text, cause):
    (tmp_path / "bad.csv").write_bytes(text.encode("latin-1"))
    with pytest.raises(InvalidReplay, match=f"bad.csv.*{cause}"):
        Replay.from_csv(tmp_path / "bad.csv")


def test_blocks_in_memory_must_be_on_the_grid():
    with pytest.raises(InvalidReplay, match="block boundary"):
        Replay({"A": [Block(START + BLOCK / 2, 1, 0)]})
