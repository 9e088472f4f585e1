import asyncio
from pathlib import Path

import psycopg
import pytest

from santulan.accounts.engine.settle import settle
from santulan.accounts.fund import operations
from santulan.accounts.metering import checks_run as validation
from santulan.accounts.metering import review
from santulan.blocks import DAY
from santulan.errors import Refusal
from santulan.store import schema
from santulan.workflows.accounts import ACCOUNTS
from santulan.workflows.issue import issue
from santulan.workflows.jobs import run_job
from santulan.workflows.maintenance import prepare
from santulan.workflows.setup import set_up
from santulan_simulators.bench import Bench
from santulan_simulators.clock import Clock
from santulan_simulators.sheets import write_bare_site
from tests.deploy.rig import PASSWORDS, Server, follow, unused_name
from tests.service.rig import source
from tests.support.daemon import count, load_files, quick_settings, recorded, running, stored, until
from tests.support.database import query
from tests.support.desk import open_desk
from tests.support.fund import receive, set_clock
from tests.support.needs import santulan
from tests.support.postgres import own_postgres
from tests.support.small_site import MONDAY, READINGS, WEEK, load_week

Denied = psycopg.errors.InsufficientPrivilege
DEVIATION = ACCOUNTS["deviation"]
HISTORY = [
    *("readings", "corrections", "decisions", "changes", "meter_ids", "schedules", "receipts", "migrations"),
    *("statements", "statement_frames", "run_frames", "run_lines", "run_parts", "ledger_entries", "ledger_postings"),
]


@pytest.fixture(scope="module")
def worked(each_server_url, tmp_path_factory):
    """A week's work, all of it done as the daemon's role."""
    home = tmp_path_factory.mktemp("site")
    with unused_name(each_server_url) as server:
        follow("install", "The database", home=home, server=server)
        with open_desk(home, server.url("daemon")) as desk:
            set_clock(desk, "2025-08-06")
            load_week(desk, buyer_wh={(MONDAY, 1): 130})
            settle(desk.site, DEVIATION, WEEK)
            desk.load("readings", READINGS, "B-MAIN,2025-07-28,1,126,0", reason="misread")
            assert not run_job(desk.site, "day").failed
            settle(desk.site, DEVIATION, WEEK)
            issue(desk.site, DEVIATION, WEEK)
            receive(desk, "UTR1,BUYER,2025-08-06,5000")
            operations.adjust(desk.site, "SELLER", 100_000, "opening balance", ["A", "B"], book="deviation")
            operations.pay_out(desk.site, "SELLER", None, "UTR2", ["A", "B"])
            desk.load("readings", READINGS, "B-CHECK,2025-07-28,1,126,0")
            review.decide(desk.site, "B-CHECK", MONDAY, [1], False, "under test")
            assert not validation.validate_due(desk.site).failed
            review.dismiss(desk.site, WEEK, "known", subject="B-STANDBY")
            yield server, desk


def test_the_daemon_s_role_imports_settles_issues_and_keeps_the_fund(worked):
    server, _ = worked
    # 1 Wh too much on the meter is 2 MWh, at Rs 4,000.
    lines = "select party, amount_rs from reports.statement_lines where head = 'deviation' and amount_rs <> 0"
    assert query(server.url("reader"), lines) == [("BUYER", -8000)]
    balances = "select coalesce(party, account), debit_rs from reports.balances where account in ('party', 'bank')"
    assert {"BUYER": 3000, "SELLER": 0, "bank": 4000}.items() <= dict(query(server.url("reader"), balances)).items()


def test_the_daemon_s_role_prunes_old_drafts_and_nothing_that_was_issued(worked):
    server, desk = worked
    weeks = "select count(*) from runs where account = 'deviation'"
    assert query(desk.url, weeks) == [(2,)]
    set_clock(desk, "2025-09-06")
    assert not run_job(desk.site, "day").failed
    assert query(desk.url, weeks) == [(1,)]
    assert query(server.url("reader"), "select party, days_late > 0 from reports.dues") == [("BUYER", True)]
    assert not run_job(desk.site, "month").failed
    desk.run("recompute")


@pytest.mark.parametrize("table", HISTORY)
def test_the_daemon_s_role_cannot_alter_history(worked, table):
    server, desk = worked
    assert count(desk.url, table)
    ((column,),) = query(
        desk.url, f"select attname from pg_attribute where attrelid = '{table}'::regclass and attnum = 2"
    )
    for statement in (
        f"update {table} set {column} = default",
        f"delete from {table}",
        f"truncate {table} cascade",
        f"alter table {table} disable trigger all",
        f"drop table {table} cascade",
    ):
        with pytest.raises(Denied, match=r"permission denied|must be owner"):
            query(server.url("daemon"), statement)


def test_the_daemon_s_role_cannot_alter_an_issued_run_or_its_days(worked):
    url = worked[0].url("daemon")
    ((week, day),) = query(url, "select run_id, min(part_id) from statements join run_parts using (run_id) group by 1")
    for run in (week, day):
        with pytest.raises(psycopg.errors.ForeignKeyViolation):
            query(url, f"with gone as (delete from settled where run_id = {run}) delete from runs where run_id = {run}")
        for statement in (
            f"update runs set gaps = '{{}}' where run_id = {run}",
            f"insert into run_lines values ({run}, 999, 'BUYER', 'deviation', 1, 'wberc-2020')",
            f"insert into run_frames values ({run}, 'table/more', '')",
            f"insert into run_parts values ({run}, {run})",
        ):
            with pytest.raises(Denied):
                query(url, statement)


def test_the_chunks_of_readings_are_as_closed_as_the_table(worked):
    server, _ = worked
    chunks = query(
        server.url(), "select inhrelid::regclass::text from pg_inherits where inhparent = 'readings'::regclass"
    )
    assert bool(chunks) == server.timescale
    for (chunk,) in chunks[:1]:
        for part, statement in (("daemon", f"delete from {chunk}"), ("reader", f"table {chunk}")):
            with pytest.raises(Denied):
                query(server.url(part), statement)


def test_the_reader_sees_the_views_alone_and_cannot_write(worked):
    server, _ = worked
    tables = query(
        server.url(),
        "select relname from pg_class where relnamespace = 'public'::regnamespace and relkind in ('r', 'v')",
    )
    with psycopg.connect(server.url("reader"), autocommit=True) as reader:
        reader.execute("set default_transaction_read_only = off")  # The grants must hold without it.
        assert reader.execute("select min(date) from readings").fetchone() == (MONDAY,)
        for statement in (
            *(f"table public.{table}" for (table,) in tables),
            "delete from reports.loss_days",
            "update reports.entity_days set unpriced_blocks = 0",
            "insert into reports.peaks (month, entity) values ('2025-01-01', 'X')",
            "create table reports.mine ()",
            "create table public.mine ()",
            "create temporary table mine ()",
            "create schema mine",
            "select lo_create(0)",
            "select pg_try_advisory_lock(1)",
        ):
            with pytest.raises(Denied):
                reader.execute(statement)


async def test_the_daemon_collects_by_both_protocols_in_its_role(each_server_url, tmp_path):
    meters = source("A", "B")
    with unused_name(each_server_url) as server:
        await asyncio.to_thread(follow, "install", "The database", home=tmp_path, server=server)
        with open_desk(tmp_path, server.url("daemon")) as desk:
            async with Bench(meters, Clock(desk.time, 0), meters.meter_names) as bench:
                desk.configure(quick_settings(bench.mqtt_url))
                async with running(desk.site):
                    await until(lambda: count(desk.url, "rejected"), "the unknown meter's blocks to be kept")
                    load_files(desk.site, write_bare_site(desk.home, bench.connections))
                    await until(lambda: count(desk.url, "readings") == 80 and not count(desk.url, "rejected"))
            assert stored(desk.url) == recorded(meters, "AB", desk.time)


@pytest.mark.parametrize("part", ["owner", None])
def test_grants_follow_a_later_migration_whoever_applies_it(installed, tmp_path, monkeypatch, part):
    later = """
        create table facts (id bigint generated always as identity, n integer); call append_only('facts');
        create table sums (n integer); create view reports.facts as select n from facts
    """
    shipped = schema.migrations()
    monkeypatch.setattr(schema, "migrations", lambda: shipped | {9000: later})
    monkeypatch.setenv("SANTULAN_DATABASE_URL", installed.url("daemon"))
    with pytest.raises(Refusal, match=f"run `santulan init` as {installed.name}_owner"):
        list(set_up(tmp_path))
    monkeypatch.setenv("SANTULAN_DATABASE_URL", installed.url(part))
    list(set_up(tmp_path))
    query(installed.url("daemon"), "insert into facts (n) values (7); insert into sums values (7); delete from sums")
    assert query(installed.url("reader"), "table facts") == [(7,)]
    with pytest.raises(Denied, match="permission denied"):
        query(installed.url("daemon"), "delete from facts")


def test_prepare_refuses_what_is_unsafe_and_makes_nothing(server_url, tmp_path, monkeypatch):
    with unused_name(server_url) as server:
        for variables, cause in (
            ({}, "the embedded database has no roles"),
            ({"SANTULAN_DATABASE_URL": server_url}, "must name a database for Santulan alone"),
            ({"SANTULAN_DATABASE_URL": server.url()}, "set SANTULAN_OWNER_PASSWORD"),
            (PASSWORDS | {"SANTULAN_READER_PASSWORD": "short"}, "_reader needs a password of at least 12"),
        ):
            for name, value in variables.items():
                monkeypatch.setenv(name, value)
            with pytest.raises(Refusal, match=cause):
                list(prepare(tmp_path))
        assert not query(server_url, "select from pg_roles where starts_with(rolname, %s)", server.name)
        assert not query(server_url, "select from pg_database where datname = %s", server.name)


def test_a_password_from_a_file_opens_its_role_and_can_be_changed(tmp_path):
    old, new = PASSWORDS["SANTULAN_READER_PASSWORD"], "it's a new % password"
    (tmp_path / "password").write_text(f"{new}\n")
    with own_postgres() as postgres:
        server = Server(postgres.url, "site")
        ((rules,),) = query(postgres.url, "show hba_file")
        postgres.stop()
        Path(rules).write_text("host all postgres 127.0.0.1/32 trust\nhost all all 127.0.0.1/32 scram-sha-256\n")
        postgres.start()
        follow("install", "The database", home=tmp_path, server=server, PGPASSWORD=PASSWORDS["SANTULAN_OWNER_PASSWORD"])
        psycopg.connect(server.url("reader"), password=old).close()
        given = {"SANTULAN_DATABASE_URL": server.url(), "SANTULAN_READER_PASSWORD_FILE": str(tmp_path / "password")}
        said = santulan("--home", tmp_path, "database", "prepare", env=given).stdout
        assert "Kept the role site_daemon\nSet the password of the role site_reader" in said
        with psycopg.connect(server.url("reader"), password=new) as reader:
            assert reader.execute("select week_of(%s)", [MONDAY + DAY]).fetchone() == (MONDAY,)
        with pytest.raises(psycopg.OperationalError, match="password authentication failed"):
            psycopg.connect(server.url("reader"), password=old)
