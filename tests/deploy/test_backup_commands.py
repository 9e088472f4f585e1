"""`santulan backup` and `santulan restore`, on the embedded database and on TimescaleDB."""

import json
import lzma
import math
import shutil
import stat
import subprocess
import tempfile
import threading
from contextlib import contextmanager
from datetime import timedelta
from itertools import count
from pathlib import Path

import pytest

from santulan.accounts.engine.settle import settle
from santulan.errors import Refusal
from santulan.settings import load_settings
from santulan.site import Site
from santulan.store import client_tools
from santulan.workflows.accounts import ACCOUNTS
from santulan.workflows.backup.database_url import write_url
from santulan.workflows.backup.manifest import MANIFEST_FILE
from santulan.workflows.backup.restore import restore, verify_backup
from santulan.workflows.backup.subject import backup_gauges
from santulan.workflows.backup.take import back_up
from santulan.workflows.issue import issue
from santulan.workflows.setup import set_up
from tests.deploy.rig import PASSWORDS, unused_name
from tests.support.commands import command
from tests.support.database import empty_database, query, timescale_server
from tests.support.desk import Desk
from tests.support.fund import receive
from tests.support.needs import ROOT, wait_until
from tests.support.small_site import MONDAY, READINGS, WEEK, load_week

REPORTS = (f"weekly --week {MONDAY} --issued", f"readings --day {MONDAY}", "statements", "meters")
pytestmark = pytest.mark.xdist_group("backup")


def reports(home):
    return [command(home, f"report {name} --format csv").stdout for name in REPORTS]


def ages(site):
    return [figure for gauge in backup_gauges(site) for _, figure in gauge.samples]


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


@contextmanager
def importing_all_the_time(desk):
    """Each import is one change with two readings, and then a receipt follows."""
    stop, done = threading.Event(), []

    def work():
        for n in count():
            day, block = WEEK.last + timedelta(1 + n // 96), n % 96 + 1
            desk.load("readings", READINGS, f"B-MAIN,{day},{block},125,0", f"S-MAIN,{day},{block},130,0")
            receive(desk, f"UTR{n},BUYER,2026-06-01,0.01")
            done.append(n)
            if stop.wait(0.05):
                return

    thread = threading.Thread(target=work)
    thread.start()
    try:
        wait_until(lambda: done)
        yield done
    finally:
        stop.set()
        thread.join()


@pytest.fixture(scope="module")
def scratch():
    """The embedded server opens its parent folders to its own user, so it stays out of pytest's."""
    with tempfile.TemporaryDirectory(prefix="santulan-") as made:
        yield Path(made)


@contextmanager
def backed_up(folder, url):
    """A site with one statement, backed up while readings and receipts arrive."""
    desk = Desk(folder / "site", url)
    desk.home.mkdir(parents=True)
    desk.backup, settings = folder / "backup", f'[database]\nurl = "{url}"\n' if url else ""
    (desk.home / "santulan.toml").write_text(f'[site]\nname = "Amber SLDC"\n{settings}')
    (desk.home / "dlms-secrets.toml").touch(0o600)
    with Site.open(desk.home, now=lambda: desk.time) as desk.site:
        load_week(desk, buyer_wh={(MONDAY, 1): 126})
        settle(desk.site, ACCOUNTS["deviation"], WEEK)
        issue(desk.site, ACCOUNTS["deviation"], WEEK)
        assert ages(desk.site) == [math.inf, math.inf]
        files = tempfile.mkdtemp(dir=folder)  # Its input files stay out of the folder that is being copied.
        loader = Desk(Path(files), url)
        loader.site = desk.site
        with importing_all_the_time(loader) as done:
            before = len(done)
            desk.said = list(back_up(desk.home, desk.backup, now=lambda: desk.time))
            assert len(done) > before
        desk.reports = reports(desk.home)
        assert "-8000.00" in desk.reports[0]  # 2 MWh too much, at Rs 4,000.
        yield desk


@pytest.fixture(scope="module")
def embedded(scratch):
    with backed_up(scratch / "embedded", None) as desk:
        yield desk


@pytest.fixture(scope="module")
def timescale(scratch):
    with empty_database(timescale_server()) as url, backed_up(scratch / "timescale", url) as desk:
        yield desk


def assert_is_one_moment(url):
    """The readings and the other tables are written by two programs, which must see the same moment."""
    [(readings, changes)] = query(
        url,
        "select (select count(*) from readings where start >= %s),"
        " (select count(*) from changes where kind = 'readings' and first_day > %s)",
        WEEK.end,
        WEEK.last,
    )
    assert readings == 2 * changes > 0


@pytest.mark.parametrize("kind", ["embedded", "timescale"])
def test_a_backup_under_load_restores_into_the_embedded_database(request, scratch, kind):
    source, home = request.getfixturevalue(kind), scratch / f"from-{kind}"
    assert source.said[-1] == "Statements that recompute to the paisa: 1 of 1"
    assert {mode(path) for path in source.backup.iterdir()} == {0o600} and mode(source.backup) == 0o700
    assert "Restored Amber SLDC as it was at 2026-06-01 10:00" in command(home, "restore", source.backup).stdout
    assert load_settings(home).database.url is None and mode(home / "dlms-secrets.toml") == 0o600
    with Site.open(home) as site:
        assert reports(home) == source.reports
        assert_is_one_moment(site.database.url)


@pytest.mark.parametrize("kind", ["embedded", "timescale"])
def test_a_backup_under_load_restores_into_a_new_database_on_timescale(request, tmp_path, monkeypatch, kind):
    source = request.getfixturevalue(kind)
    with unused_name(timescale_server()) as server:
        for name, value in (PASSWORDS | {"SANTULAN_DATABASE_URL": server.url()}).items():
            monkeypatch.setenv(name, value)
        list(restore(tmp_path / "site", source.backup))
        assert_is_one_moment(server.url())
        assert query(server.url(), "select count(*) from only readings") == [(0,)]  # They are all in chunks.
        assert query(server.url(), "select tableowner from pg_tables where schemaname = 'public' group by 1") == [
            (f"{server.name}_owner",)
        ]
        monkeypatch.setenv("SANTULAN_DATABASE_URL", server.url("daemon"))
        assert reports(tmp_path / "site") == source.reports
        with pytest.raises(Refusal, match=f"{server.name}_owner"):
            list(back_up(tmp_path / "site", tmp_path / "again"))
        monkeypatch.setenv("SANTULAN_DATABASE_URL", server.url("owner"))
        assert command(tmp_path / "site", "backup --no-verify", tmp_path / "again").stdout.startswith("Wrote")
        assert query(server.url(), "select verified from backups") == [(False,)]


def test_a_site_that_was_only_set_up_takes_a_restore_and_keeps_its_url_and_files(embedded, tmp_path, database_url):
    (tmp_path / "santulan.toml").write_text(f'[database]\nurl = "{database_url}"\n')
    later = Path("statements/deviation/2025-07-28/R1/index.html")
    (tmp_path / later).parent.mkdir(parents=True)
    (tmp_path / later).write_text("issued after the backup")
    list(set_up(tmp_path))
    list(restore(tmp_path, embedded.backup))
    settings = load_settings(tmp_path)
    assert (settings.site.name, settings.database.url.get_secret_value()) == ("Amber SLDC", database_url)
    (aside,) = (tmp_path / "before-restore").iterdir()
    assert (aside / later).exists() and (aside / "santulan.toml").exists() and not (tmp_path / later).exists()
    desk = Desk(tmp_path, database_url)
    with Site.open(tmp_path, now=lambda: desk.time) as desk.site:
        desk.load("readings", READINGS, "B-MAIN,2025-07-28,1,127,0", reason="misread")
        settle(desk.site, ACCOUNTS["deviation"], WEEK)
        assert issue(desk.site, ACCOUNTS["deviation"], WEEK).statement.revision == 1


def test_the_age_of_the_last_good_backup_is_a_metric(embedded):
    embedded.time += timedelta(hours=2)
    assert ages(embedded.site) == [7200, 7200]
    list(back_up(embedded.home, embedded.home / "inside", verify=False, now=lambda: embedded.time))
    assert ages(embedded.site) == [0, 7200]


def test_neither_command_replaces_anything(embedded, tmp_path):
    with pytest.raises(Refusal, match="is in use"):
        list(restore(embedded.home, embedded.backup))
    assert reports(embedded.home) == embedded.reports
    with pytest.raises(Refusal, match="not an empty folder"):
        list(back_up(embedded.home, embedded.backup))
    with pytest.raises(Refusal, match="no site"):
        list(back_up(tmp_path / "mistyped", tmp_path / "backup"))
    assert list(tmp_path.iterdir()) == []


def edit_manifest(folder, **database):
    manifest = json.loads((folder / MANIFEST_FILE).read_text())
    manifest["database"] |= database
    (folder / MANIFEST_FILE).write_text(json.dumps(manifest))


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda folder: (folder / MANIFEST_FILE).unlink(), "finished writing"),
        (lambda folder: (folder / MANIFEST_FILE).write_text("{"), "is damaged"),
        (lambda folder: (folder / "site.zip").unlink(), "site.zip is missing or damaged"),
        (lambda folder: (folder / "readings.tsv.gz").write_bytes(b""), "readings.tsv.gz is missing or damaged"),
        (lambda folder: edit_manifest(folder, migrations=[9999]), "a newer Santulan"),
    ],
)
def test_a_damaged_backup_is_refused_before_anything_is_made(embedded, tmp_path, damage, cause):
    damage(shutil.copytree(embedded.backup, tmp_path / "copy"))
    with pytest.raises(Refusal, match=cause):
        list(restore(tmp_path / "site", tmp_path / "copy"))
    assert not (tmp_path / "site").exists()


def test_verifying_finds_a_table_that_came_back_different(embedded, tmp_path):
    copy = shutil.copytree(embedded.backup, tmp_path / "copy")
    tables = json.loads((copy / MANIFEST_FILE).read_text())["database"]["tables"]
    edit_manifest(copy, tables=tables | {"readings": tables["readings"] + "1"})
    with pytest.raises(Refusal, match=r"differ from what was backed up: readings$"):
        list(verify_backup(copy))


def test_a_backup_whose_statement_does_not_recompute_is_not_counted(embedded, tmp_path, database_url):
    home = tmp_path / "site"
    home.mkdir()
    (home / "santulan.toml").write_text(f'[database]\nurl = "{database_url}"\n')
    list(restore(home, embedded.backup))
    query(database_url, "set session_replication_role = replica; update run_lines set amount_paise = amount_paise + 1")
    with pytest.raises(Refusal, match="do not recompute:\n  deviation/2025-07-28/R0"):
        list(back_up(home, tmp_path / "backup"))
    assert query(database_url, "select count(*) from backups") == [(0,)]


def test_a_site_of_an_earlier_release_is_backed_up_and_verified_before_its_upgrade(tmp_path, database_url):
    release = ROOT / "tests" / "releases" / "614d454"
    home = shutil.copytree(release / "site", tmp_path / "site")
    psql = [client_tools.find_tools(16).folder / "psql", "--no-psqlrc", "--set=ON_ERROR_STOP=1", database_url]
    dump = lzma.decompress((release / "database.sql.xz").read_bytes())
    subprocess.run(psql, input=dump, check=True, capture_output=True)
    with (home / "santulan.toml").open("a") as file:
        file.write(f'[database]\nurl = "{database_url}"\n')
    [(statements, version)] = query(
        database_url, "select count(*), (select max(version) from migrations) from statements"
    )
    said = command(home, "backup", tmp_path / "backup").stdout
    print(said)
    assert statements and said.endswith(f" of {statements}\n")
    assert query(database_url, "select max(version) from migrations") == [(version,)]


def test_tools_that_are_too_old_are_refused_by_version():
    assert client_tools.find_tools(17).version >= 17
    with pytest.raises(Refusal, match=r"PostgreSQL 99 or later, and the newest here are of version \d\d"):
        client_tools.find_tools(99)


def test_only_the_database_s_url_is_taken_out_of_the_settings(tmp_path):
    (tmp_path / "santulan.toml").write_text('[mqtt]\nurl = "mqtt://127.0.0.1"\n[database]\nurl = "postgresql:///a"\n')
    write_url(tmp_path, None)
    settings = load_settings(tmp_path)
    assert settings.database.url is None and settings.mqtt.url.get_secret_value() == "mqtt://127.0.0.1"
