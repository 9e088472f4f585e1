"""What must be true after the soak. Expected figures come from the grid's own arithmetic and the officers' notes."""

from collections import Counter
from decimal import Decimal

from santulan.accounts.engine.documents import open_document
from santulan.store import runs
from santulan.workflows.accounts import ACCOUNTS
from santulan.workflows.publish import STATEMENTS, publish
from santulan.workflows.recompute import recompute_statements
from tests.soak.faults import DEVIATION
from tests.soak.grid import BUYERS, METERS, week
from tests.support.daemon import count, recorded, stored


def readings_equal_the_meters_record(soak):
    expected = recorded(soak.grid, METERS, soak.bench.clock.now())
    assert stored(soak.url) == expected
    assert [count(soak.url, table) for table in ("conflicts", "rejected", "corrections")] == [0, 0, 0]
    return f"{len(expected)} readings equal the meters' record"


def no_statement_is_doubled_or_half_issued(soak, weeks):
    desk, query = soak.desk, soak.desk.query
    revisions = "select s.account, array_agg(revision order by revision), array_agg(digest order by revision)"
    by_period = query(f"{revisions} from statements s join runs using (run_id) group by s.account, s.first_day")
    assert Counter(account for account, *_ in by_period)[DEVIATION.name] == weeks  # The daemon issues months too.
    for _, numbers, digests in by_period:
        assert numbers == list(range(len(numbers))) and len(set(digests)) == len(digests)
    latest = "select first_day, party, -sum(amount_rs) from reports.statement_lines where latest group by 1, 2"
    bills = {(week(n).first, buyer): soak.grid.bill_rs(buyer, n) for n in range(weeks) for buyer in BUYERS}
    assert {(day, party): rupees for day, party, rupees in query(latest)} == bills
    booked = "select first_day, party, sum(debit_paise) from ledger_entries join ledger_postings using (entry_id)"
    booked += " where kind = 'bill' and account = 'party' group by 1, 2"
    assert {(day, party): paise / 100 for day, party, paise in query(booked)} == bills
    results = recompute_statements(desk.site)
    assert not any(results.values()), results
    weekly = {number for number in results if number.startswith(DEVIATION.name)}
    assert {reference for (reference,) in query("select reference from ledger_entries where kind = 'bill'")} == weekly
    return (
        f"{len(results)} statements are each issued once and recompute. "
        f"The {len(weekly)} weekly ones, of {weeks} weeks, are each booked once, for the right amounts"
    )


def every_statement_is_published_whole(soak, scratch):
    """Each folder must have every file that an undisturbed publication writes."""
    site = soak.desk.site
    with site.database.connection() as connection:
        issued = runs.statements(connection)
    for statement in issued:
        document = open_document(site, ACCOUNTS[statement.account], statement.period, statement.revision)
        expected = _whole_files(publish(site, document, scratch / statement.number).parent)
        assert _whole_files(site.home / STATEMENTS / statement.number) == expected, statement.number
    index = (site.home / STATEMENTS / "index.html").read_text()
    assert all(statement.number in index for statement in issued)
    return "Every statement has all its files"


def _whole_files(folder):
    endings = {".html": b"</html>", ".pdf": b"%%EOF", ".xlsx": b"PK\5\6"}
    files = [path for path in folder.rglob("*") if path.is_file()]
    for path in files:
        assert path.stat().st_size and endings.get(path.suffix, b"") in path.read_bytes()[-64:], f"{path} is cut short"
    return {path.relative_to(folder) for path in files}


def the_books_balance(soak):
    query = soak.desk.query
    assert query("select entry_id from ledger group by 1 having sum(debit_paise) <> 0") == []
    moved = "select reference, kind, party, abs(debit_paise) from ledger where account = 'bank'"
    assert sorted(query(moved)) == sorted((reference, *rest) for reference, rest in soak.payments.items())
    cash_paise = sum(paise if kind == "receipt" else -paise for kind, _, paise in soak.payments.values())
    assert query("select debit_rs from reports.balances where account = 'bank'") == [(Decimal(cash_paise) / 100,)]
    return f"The books balance, with each of {len(soak.payments)} payments booked once"
