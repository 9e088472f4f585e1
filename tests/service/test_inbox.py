import sys

import pytest

from santulan.ingest.metrics import Metrics
from santulan.service.inbox import Inbox
from tests.service.rig import add_meters, reopened
from tests.support.daemon import count, quick_settings, running, scrape, stored, until

HEADER = "meter,date,block,forward_wh,reverse_wh\n"


class Folder:
    """An inbox on a clock that moves only when told."""

    def __init__(self, site):
        self.seconds, self.path = 0, site.home / "inbox"
        self.inbox = Inbox(site, Metrics(), lambda: self.seconds)
        self.inbox.sweep()

    def after(self, seconds):
        self.inbox.sweep()
        self.seconds += seconds
        return self.inbox.sweep()

    def names(self, place):
        return sorted(path.name for path in (self.path / place).iterdir() if path.is_file())


async def test_files_dropped_together_are_imported_in_the_order_of_their_references(desk):
    desk.configure(quick_settings())
    for kind, text in {
        "readings": f"{HEADER}A,2026-06-01,1,5,0",
        "meters": "meter,point,role\nA,P,main",
        "points": "point,from,to\nP,NONE,NONE",
    }.items():
        (desk.home / "inbox" / kind).mkdir(parents=True)
        (desk.home / "inbox" / kind / "new.csv").write_text(text)
    async with running(desk.site) as daemon:
        await until(lambda: scrape(daemon.address)["inbox_files_total done"] == 3)
    assert [row[2] for row in stored(desk.url)] == [5000]
    assert "Imported readings" in (desk.home / "inbox/readings/done/new.csv.txt").read_text()


def test_a_bad_file_stores_nothing_and_is_moved_with_its_message_without_replacing_another(desk):
    add_meters(desk, "A")
    folder = Folder(desk.site)
    for bad in ("x", "y"):
        (folder.path / "readings/day.csv").write_text(f"{HEADER}A,2026-06-01,1,5,0\nA,2026-06-01,2,{bad},0\n")
        assert folder.after(5) == 1
    assert folder.names("readings/failed") == ["2-day.csv", "2-day.csv.txt", "day.csv", "day.csv.txt"]
    assert "row 3, column forward_wh" in (folder.path / "readings/failed/day.csv.txt").read_text()
    assert count(desk.url, "readings") == 0


def test_a_file_that_is_growing_or_has_an_unfinished_name_is_left_alone(desk):
    add_meters(desk, "A")
    folder, half = Folder(desk.site), f"{HEADER}A,2026-06-01,1,5,1"
    for name in ("day.csv", "day.csv.part", ".day.csv.Xa9", "~$day.xlsx"):
        (folder.path / "readings" / name).write_text(half)
    (folder.path / "readings/link.csv").symlink_to("day.csv.part")
    assert folder.after(4) == 0
    (folder.path / "readings/day.csv").write_text(f"{half}23\n")
    assert folder.after(4) == 0
    assert folder.after(1) == 1
    assert [row[3] for row in stored(desk.url)] == [123_000]
    assert len(folder.names("readings")) == 4


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux file leases")
def test_a_file_whose_writer_has_stalled_waits_until_it_is_closed(desk):
    add_meters(desk, "A")
    folder = Folder(desk.site)
    with (folder.path / "readings/day.csv").open("w") as file:
        print(f"{HEADER}A,2026-06-01,1,5,1", end="", file=file, flush=True)
        assert folder.after(3600) == 0
    assert folder.after(0) + count(desk.url, "readings") == 1


def test_a_file_stays_while_the_database_is_down(frail_desk, postgres):
    add_meters(frail_desk, "A")
    frail_desk.configure("timeout_seconds = 0.5")
    with reopened(frail_desk) as site:
        folder = Folder(site)
        (folder.path / "readings/day.csv").write_text(f"{HEADER}A,2026-06-01,1,5,0\n")
        postgres.stop()
        assert folder.after(5) == 0
    assert folder.names("readings") == ["day.csv"]
