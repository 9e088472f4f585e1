import threading
from contextlib import closing
from datetime import UTC, date, datetime

import polars as pl
import psycopg
import pytest

from santulan.errors import Refusal
from santulan.kinds.inputs import PRICES, SCHEDULES
from santulan.site import Site
from santulan.store import changes, inputs, readings, roles, schema
from santulan.store.conflicts import Counts
from santulan.store.database import Database, DatabaseUnavailable, parse_url, scalar
from santulan.workflows.importing import import_files
from tests.support.database import TIMESCALE_URL, query
from tests.support.needs import free_port
from tests.support.small_site import MONDAY, READINGS, load_master

FULL = f"{READINGS},forward_varh,reverse_varh,frequency_hz,voltage_kv,estimated,marks"


@pytest.fixture
def desk(each_desk):
    load_master(each_desk)
    return each_desk


def standing(desk, as_of=None):
    with desk.site.database.connection() as connection:
        return readings.day_readings(connection, MONDAY, as_of=as_of).sort("meter_id", "block")


def watermark(desk):
    with desk.site.database.connection() as connection:
        return changes.watermark(connection)


def test_readings_with_any_mix_of_blanks_are_stored_exactly_by_their_start(desk):
    desk.load(
        "readings",
        FULL,
        "B-MAIN,2025-07-28,1,49999999999.999,0.001,3.1,0,49.97,221.4,,",
        "B-MAIN,2025-07-28,2,22.55,0,,,,,yes,aa",
        "B-MAIN,2025-07-28,96,0,7,,1,50,,,*",
    )
    columns = (
        "start, forward_milliwh, reverse_milliwh, forward_millivarh, frequency_millihz, voltage_v, estimated, marks"
    )
    assert desk.query(f"select {columns} from readings order by start") == [
        (datetime(2025, 7, 27, 18, 30, tzinfo=UTC), 49999999999999, 1, 3100, 49970, 221400, False, None),
        (datetime(2025, 7, 27, 18, 45, tzinfo=UTC), 22550, 0, None, None, None, True, "aa"),
        (datetime(2025, 7, 28, 18, 15, tzinfo=UTC), 0, 7000, None, 50000, None, False, "*"),
    ]
    assert standing(desk).select("block", "forward_milliwh", "reverse_millivarh", "estimated", "marks").rows() == [
        (1, 49999999999999, 0, False, None),
        (2, 22550, None, True, "aa"),
        (96, 0, 1000, False, "*"),
    ]


def test_duplicates_within_a_batch_and_against_the_store_are_sorted_out(desk):
    desk.load("readings", READINGS, "B-MAIN,2025-07-28,1,10,0", "B-MAIN,2025-07-28,2,20,0")
    offered = ("1,10", "2,21", "3,30", "3,30", "3,31", "4,40")
    counts = desk.load("readings", READINGS, *(f"B-MAIN,2025-07-28,{pair},0" for pair in offered))
    assert counts == Counts(new=2, repeated=2, conflicting=2)
    assert standing(desk)["forward_milliwh"].to_list() == [10_000, 20_000, 30_000, 40_000]
    kept = desk.query("select key, standing, offered from conflicts order by key")
    assert [(key[-7:], was[:17], offered[:17]) for key, was, offered in kept] == [
        ("block 2", "forward_wh 20.000", "forward_wh 21.000"),
        ("block 3", "forward_wh 30.000", "forward_wh 31.000"),
    ]


def test_writers_racing_on_the_same_blocks_store_each_once(desk):
    rows = [f"B-MAIN,2025-07-28,{block},{block},0" for block in range(1, 97)]
    files = [desk.file("readings", READINGS, *(rows[::-1] if n % 2 else rows)) for n in range(4)]
    counts = []
    threads = [
        threading.Thread(target=lambda f=f: counts.append(import_files(desk.site, "readings", [f]).total))
        for f in files
    ]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert sum(counts, Counts()) == Counts(new=96, repeated=288)


def test_a_transaction_after_a_query_really_commits(desk):
    with desk.site.database.connection() as connection:
        connection.execute("select 1")
        with connection.transaction():
            connection.execute("insert into meter_ids (meter) values ('SEEN')")
        assert desk.query("select count(*) from meter_ids where meter = 'SEEN'") == [(1,)]


def test_a_correction_supersedes_and_the_original_can_neither_be_lost_nor_come_back(desk):
    original = (FULL, "B-MAIN,2025-07-28,1,10,0,1,0,50,220,,")
    desk.load("readings", *original)
    before = watermark(desk)
    assert desk.load("readings", READINGS, "B-MAIN,2025-07-28,1,11,0", reason="CT fuse") == Counts(corrected=1)
    corrected = watermark(desk)
    assert desk.load("readings", *original) == Counts(repeated=1)
    assert watermark(desk) == corrected
    assert standing(desk).select("forward_milliwh", "voltage_v", "corrected").rows() == [(11_000, 220_000, True)]
    assert standing(desk, as_of=before).select("forward_milliwh", "corrected").rows() == [(10_000, False)]
    assert desk.load("readings", *original, reason="the fuse was sound") == Counts(corrected=1)
    assert standing(desk)["forward_milliwh"].to_list() == [10_000]


def test_other_inputs_keep_the_first_value_until_corrected(desk):
    header = "entity,date,block,schedule_mwh"

    def stored(as_of=None):
        with desk.site.database.connection() as connection:
            return inputs.current(connection, SCHEDULES, as_of=as_of)["schedule_wh"].to_list()

    desk.load("schedules", header, "BUYER,2025-07-28,1,250")
    before = watermark(desk)
    assert desk.load("schedules", header, "BUYER,2025-07-28,1,251") == Counts(conflicting=1)
    assert stored() == [250_000_000]
    assert desk.load("schedules", header, "BUYER,2025-07-28,1,251", reason="typed wrongly") == Counts(corrected=1)
    assert (stored(), stored(before)) == ([251_000_000], [250_000_000])


def test_a_later_price_file_fills_blanks_without_a_conflict(desk):
    desk.load("prices", "date,day_ahead_price", "2025-07-28,400")
    assert desk.load("prices", "date,normal_rate", "2025-07-28,410.125") == Counts(new=1)
    assert desk.load("prices", "date,day_ahead_price", "2025-07-28,400") == Counts(repeated=1)
    assert desk.load("prices", "date,day_ahead_price", "2025-07-28,401") == Counts(conflicting=1)
    with desk.site.database.connection() as connection:
        prices = inputs.current(connection, PRICES)
    assert prices.select(pl.col("^(normal|day).*$")).rows() == [(410_125, 400_000)]


def test_a_change_counts_from_its_commit_and_not_from_its_start(desk):
    with desk.site.journal() as slow:
        slow.add(slow.next_id(), "frequency", desk.site.origin("slow"), [(MONDAY, MONDAY)], None)
        desk.load("prices", "date,normal_rate", "2025-07-28,400")
        seen = watermark(desk)
    with desk.site.database.connection() as connection:
        assert [touch.kind for touch in changes.changed_ranges(connection, seen)] == ["frequency"]


@pytest.mark.parametrize("table", ["schedules", "corrections", "changes", "statements", "meters"])
def test_history_cannot_be_altered_even_by_the_owner(desk, table):
    with pytest.raises(psycopg.errors.InsufficientPrivilege, match="append-only"):
        desk.query(f"delete from {table}")


def test_readings_are_a_hypertable_exactly_where_timescale_is(desk):
    desk.load("readings", READINGS, "B-MAIN,2025-07-28,50,1,0", "B-MAIN,2025-07-30,50,1,0")
    on_timescale = bool(TIMESCALE_URL) and desk.url.startswith(TIMESCALE_URL.rpartition("/")[0])
    assert desk.query("select count(*) from pg_inherits where inhparent = 'readings'::regclass") == [
        (2 * on_timescale,)
    ]


def test_migrating_again_does_nothing_and_a_newer_database_is_refused(desk):
    with desk.site.database.connection() as connection:
        assert schema.migrate(connection) == []
        connection.execute("insert into migrations (version) values (9999)")
    with pytest.raises(Refusal, match="version 9999, newer than this program"), Site.open(desk.home):
        pass


def test_an_older_database_waits_for_init(desk):
    with desk.site.database.connection() as connection:
        connection.execute("delete from migrations where version = (select max(version) from migrations)")
        assert scalar(connection, "select count(*) from migrations") > 0
    with pytest.raises(Refusal, match="back it up, then run `santulan init`"), Site.open(desk.home):
        pass


def test_errors_about_the_database_never_show_its_password():
    with pytest.raises(Refusal, match="not valid") as invalid:
        Database("postgresql://user:hunter2@[broken")
    database = Database(f"postgresql://user:hunter2@127.0.0.1:{free_port()}/none", timeout_seconds=0.2)
    with pytest.raises(DatabaseUnavailable, match="refused") as down, database.connection():
        pass
    database.close()
    assert "hunter2" not in f"{invalid.value}{down.value}"


@pytest.mark.parametrize("password", ["my@hunter2", "hunter2/x", "12/hunter2", "hunter%2"])
def test_a_password_that_is_not_encoded_is_refused_before_part_of_it_passes_for_a_host(password):
    for use in (Database, roles.server_and_database):
        with pytest.raises(Refusal, match="percent-encoded") as refusal:
            use(f"postgresql://user:{password}@127.0.0.1/santulan")
        assert "hunter" not in str(refusal.value)
    assert parse_url("postgresql://a%40b:c%2Fd@one,two:5433/name?options=x@y")["password"] == "c/d"


@pytest.mark.parametrize(("setting", "in_force"), [("off", "on"), ("local", "local"), ("remote_apply", "remote_apply")])
def test_a_commit_waits_for_the_disk_whatever_the_server_s_default(database_url, setting, in_force):
    ((name,),) = query(database_url, "select current_database()")
    query(database_url, f"alter database {name} set synchronous_commit = {setting}")
    with closing(Database(database_url)) as database, database.connection() as connection:
        assert scalar(connection, "show synchronous_commit") == in_force


def test_a_day_is_the_indian_day(desk):
    desk.load("readings", READINGS, "B-MAIN,2025-07-27,96,1,0", "B-MAIN,2025-07-28,1,2,0", "B-MAIN,2025-07-29,1,3,0")
    assert standing(desk).select("date", "block").rows() == [(date(2025, 7, 28), 1)]
