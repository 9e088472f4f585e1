"""One file that the disk will not give up, in the spool or the watched folder, holds up no other."""

import errno
import os
from pathlib import Path

import pytest

from santulan.ingest.metrics import Metrics
from santulan.ingest.screening import ReceivedBatch
from santulan.ingest.spool import Spool
from santulan.service.inbox import Inbox
from santulan_drivers.readings import Batch
from tests.service.rig import MIDNIGHT, add_meters, reading, start
from tests.support.daemon import stored

PARCELS = [ReceivedBatch("mqtt", MIDNIGHT, Batch([reading("A", block)])) for block in (1, 2)]


def spool_whose_first_file_fails(folder, monkeypatch, code):
    spool, read = Spool(folder, 1 << 20), Path.read_bytes
    for parcel in PARCELS:
        spool.append([parcel])
    first = min(folder.iterdir())

    def failing(path):
        if path == first:
            raise OSError(code, os.strerror(code))
        return read(path)

    monkeypatch.setattr(Path, "read_bytes", failing)
    return spool, first


@pytest.mark.parametrize("code", [errno.EIO, errno.EACCES])
def test_a_spool_file_that_cannot_be_read_is_set_aside(tmp_path, monkeypatch, code):
    spool, first = spool_whose_first_file_fails(tmp_path, monkeypatch, code)
    names, found = spool.oldest(9)
    spool.remove(names)
    assert (found, spool.size_bytes, spool.damaged_files) == (PARCELS[1:], 0, 1)
    assert (tmp_path / "damaged" / first.name).exists()


def test_a_passing_want_of_descriptors_sets_no_spool_file_aside(tmp_path, monkeypatch):
    spool, _ = spool_whose_first_file_fails(tmp_path, monkeypatch, errno.EMFILE)
    with pytest.raises(OSError, match="open files"):
        spool.oldest(9)
    monkeypatch.undo()
    assert spool.oldest(9)[1] == PARCELS


def test_a_dropped_file_that_cannot_be_moved_is_reported_once_and_holds_up_no_other(desk, caplog):
    add_meters(desk, "A")
    seconds, folder = 0, desk.home / "inbox" / "readings"
    inbox = Inbox(desk.site, Metrics(), lambda: seconds)
    inbox.sweep()
    (folder / "failed").write_text("a file with the name of the folder to which it would go")
    os.utime(folder / "failed", (0, 0))
    (folder / "good.csv").write_text("meter,date,block,forward_wh,reverse_wh\nA,2026-06-01,1,5,0")
    for _ in range(3):
        inbox.sweep()
        seconds += 60
    assert [row[:3] for row in stored(desk.url)] == [("A", start(1), 5000)]
    assert (folder / "done" / "good.csv").exists()
    assert caplog.text.count("cannot be moved") == 1
