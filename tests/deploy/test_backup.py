"""docs/backup.md, command for command. The restore of a whole month from a server is in test_demo.py."""

import shutil
import tempfile
from pathlib import Path

import pytest

from santulan.accounts.engine.settle import settle
from santulan.site import Site
from santulan.workflows.accounts import ACCOUNTS
from santulan.workflows.issue import issue
from tests.deploy.rig import follow, unused_name
from tests.support.database import query, timescale_server
from tests.support.desk import Desk, open_desk
from tests.support.needs import santulan
from tests.support.small_site import MONDAY, READINGS, WEEK, load_week


def statement(home, url=None):
    env = {"SANTULAN_DATABASE_URL": url} if url else {}
    return santulan(
        "--home", home, "report", "weekly", "--week", MONDAY, "--issued", "--format", "json", env=env
    ).stdout


def issue_week(site):
    settle(site, ACCOUNTS["deviation"], WEEK)
    return issue(site, ACCOUNTS["deviation"], WEEK).statement


@pytest.fixture(scope="module")
def folder():
    """The embedded server opens its parent folders to its own user, so it stays out of pytest's."""
    made = Path(tempfile.mkdtemp(prefix="santulan-"))
    yield made
    shutil.rmtree(made)


@pytest.fixture(scope="module")
def issued(folder):
    """An embedded site's statement. The site is backed up while it is open."""
    desk = Desk(folder / "first", None)
    with Site.open(desk.home, now=lambda: desk.time) as desk.site:
        desk.pack("own", 'extends = "wberc-2020"\ntitle = "A site pack"')
        load_week(desk, buyer_wh={(MONDAY, 1): 126})
        issue_week(desk.site)
        follow("backup", "The folder", "The embedded database", home=desk.home, BACKUP=folder / "backup")
        printed = statement(desk.home)
    assert "-8000.00" in printed  # 2 MWh too much, at Rs 4,000.
    return printed


def test_the_embedded_database_is_restored_to_the_paisa(folder, issued):
    home = folder / "second"
    said = follow("backup", "Unpack the folder", "Into the embedded database", home=home, BACKUP=folder / "backup")
    assert "deviation/2025-07-28/R0" in said
    assert statement(home) == issued
    assert (home / "packs" / "own.toml").exists()


def test_a_site_moves_to_timescale_is_restored_from_it_and_goes_on(folder, issued, tmp_path):
    home, backup = tmp_path / "site", tmp_path / "backup"
    with unused_name(timescale_server()) as moved, unused_name(timescale_server()) as restored:
        follow("backup", "Unpack the folder", "Into a server", home=home, server=moved, BACKUP=folder / "backup")
        assert statement(home, moved.url("daemon")) == issued
        follow("backup", "The folder", "A server", home=home, server=moved, BACKUP=backup, PGUSER=f"{moved.name}_owner")
        follow("backup", "Into a server", "Upgrade", "TimescaleDB itself", home=home, server=restored, BACKUP=backup)
        assert statement(home, restored.url("daemon")) == issued

        # Seven Indian days touch eight UTC days.
        chunks = """
            select pg_get_userbyid(relowner) from pg_inherits join pg_class on oid = inhrelid
            where inhparent = 'readings'::regclass
        """
        assert query(restored.url(), chunks) == [(f"{restored.name}_owner",)] * 8
        with open_desk(home, restored.url("daemon")) as desk:
            assert desk.load("readings", READINGS, "B-CHECK,2025-07-28,50,125,0", "B-MAIN,2025-08-20,1,1,0").new == 2
            desk.load("readings", READINGS, "B-MAIN,2025-07-28,1,127,0", reason="misread")
            assert issue_week(desk.site).revision == 1
        owed = "select debit_rs from balances where party = 'BUYER'"
        assert query(restored.url("reader"), owed) == [(16_000,)]


def test_a_restore_over_a_site_is_refused_and_changes_nothing(folder, issued):
    with pytest.raises(AssertionError, match="already exists"):
        follow("backup", "Into the embedded database", home=folder / "first", BACKUP=folder / "backup")
    assert statement(folder / "first") == issued


def test_a_backup_of_the_wrong_place_is_refused(tmp_path):
    dump = "--home", tmp_path, "database", "embedded", "pg_dump"
    assert "has no embedded database" in santulan(*dump, code=1).stderr
    assert "run pg_dump yourself" in santulan(*dump, env={"SANTULAN_DATABASE_URL": "postgresql:///x"}, code=1).stderr
    assert not list(tmp_path.iterdir())
