import os
from datetime import timedelta

import pytest

from santulan.errors import Refusal
from santulan.ingest.screening import ReceivedBatch
from santulan.ingest.spool import Spool, SpoolFull
from santulan_drivers.readings import Baseline, Batch, Device, Event, Rejected
from tests.service.rig import MIDNIGHT, reading


def one(block):
    return ReceivedBatch("mqtt", MIDNIGHT, Batch([reading("A", block)]))


def test_the_next_process_gets_back_exactly_what_was_written_in_order(tmp_path):
    odd = reading("मीटर", 1, 2**53 + 1, start=MIDNIGHT + timedelta(microseconds=1), estimated=True)
    batch = Batch([odd], [Rejected(None, "t\udc80", bytes(range(256)), "why")], [Event("A", MIDNIGHT, "k", "d")], True)
    batch.baselines = [Baseline(Device("A", "unit 1"), None, "{}", MIDNIGHT, [odd])]
    parcels = [ReceivedBatch("modbus", MIDNIGHT, batch), *map(one, range(1, 12))]
    spool = Spool(tmp_path, 1 << 20)
    for parcel in parcels:
        spool.append([parcel])
    (tmp_path / "half-written.draft").write_bytes(b"\x00\x01")

    again = Spool(tmp_path, 1 << 20)
    names, found = again.oldest(6)
    assert found == parcels[:3]
    again.remove(names)
    assert again.oldest(100)[1] == parcels[3:]


def test_a_write_is_synced_before_it_is_named_and_its_name_before_it_returns(tmp_path, monkeypatch):
    spool, seen, sync = Spool(tmp_path, 1 << 20), [], os.fsync
    monkeypatch.setattr(os, "fsync", lambda fd: (sync(fd), seen.append([p.suffix for p in tmp_path.iterdir()])))
    spool.append([one(1)])
    assert seen == [[".draft"], [".v1"]]


def test_the_limit_counts_whole_disk_blocks_and_room_comes_back(tmp_path):
    spool = Spool(tmp_path, 8192)
    spool.append([one(1)])
    spool.append([one(2)])
    with pytest.raises(SpoolFull, match="limit"):
        spool.append([one(3)])
    spool.remove(spool.oldest(1)[0])
    spool.append([one(3)])
    assert spool.oldest(9)[1] == [one(2), one(3)]


@pytest.mark.parametrize("harm", [lambda data: data[:-1], lambda data: b"", lambda data: data[:20] + b"!" + data[21:]])
def test_a_damaged_file_is_set_aside_and_holds_up_nothing(tmp_path, harm):
    spool = Spool(tmp_path, 1 << 20)
    spool.append([one(1)])
    (first,) = tmp_path.iterdir()
    spool.append([one(2)])
    first.write_bytes(damaged := harm(first.read_bytes()))
    names, found = spool.oldest(9)
    spool.remove(names)
    assert (found, spool.size_bytes) == ([one(2)], 0)
    assert (tmp_path / "damaged" / first.name).read_bytes() == damaged
    assert Spool(tmp_path, 0).damaged_files == 1


def test_another_versions_spool_is_refused_and_left_alone(tmp_path):
    (tmp_path / "1.v2").write_bytes(b"later")
    with pytest.raises(Refusal, match="another version"):
        Spool(tmp_path, 1 << 20)
    assert (tmp_path / "1.v2").read_bytes() == b"later"
