import psycopg
import pytest

from tests.support.fund import bill

ENTRY = """
    insert into ledger_entries (book, kind, date, amount_paise, signatories, actor, created_at, postings)
    values ('deviation', 'bank', '2025-08-01', 5, '{}', 'someone', now(), 2);
"""
POSTING = "insert into ledger_postings select max(entry_id), {}, {}, 'bank', null, {} from ledger_entries;"


def test_the_database_refuses_what_does_not_balance_and_any_alteration(desk):
    bill(desk, "2025-07-28", "2025-08-07", {"NORTH": -100})
    before = desk.query("select * from ledger order by position")
    unsound = [
        ENTRY,
        ENTRY + POSTING.format(1, 2, 5),
        ENTRY + POSTING.format(1, 2, 5) + POSTING.format(2, 2, -4),
        # A pair that balances, slipped into an old entry.
        POSTING.format(3, 2, 5) + POSTING.format(4, 2, -5),
        POSTING.format(3, 4, 5) + POSTING.format(4, 4, -5),
    ]
    for text in unsound:
        with pytest.raises(psycopg.IntegrityError):
            desk.query(text)
    for table in ("ledger_entries", "ledger_postings"):
        for text in (f"update {table} set postings = postings", f"delete from {table}", f"truncate {table} cascade"):
            with pytest.raises(psycopg.errors.InsufficientPrivilege, match="append-only"):
                desk.query(text)
    assert desk.query("select * from ledger order by position") == before
    desk.query(ENTRY + POSTING.format(1, 2, 5) + POSTING.format(2, 2, -5))
    assert desk.query("select count(*) from ledger_entries") == [(2,)]
