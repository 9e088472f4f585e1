"""The fund's reports with years of bills and payments in the books, against the same reports on a new site."""

from datetime import datetime, time
from functools import partial

from santulan.accounts.fund import jobs
from santulan.blocks import DAY, IST
from santulan.site import Site
from santulan.workflows.reports import report
from tests.benchmarks.fleet import WEEK
from tests.benchmarks.measuring import Figure, apart, medians, time_ratio, timed

NOW = datetime.combine(WEEK.last + 7 * DAY, time(10), IST)
# Each entity is billed every week, and pays or is paid five days later. Only the last week is still open.
_LEDGER = """
    insert into ledger_entries (book, kind, date, party, amount_paise, reference, against, signatories, span,
        first_day, pack, due_on, interest_percent, interest_per, grace_days, grace_charged, actor, created_at, postings)
    select 'deviation', kind, day, entity, paise, reference, against, '{{}}', span, first_day, pack, due_on,
        percent, per, grace_days, charged, 'benchmark', day, 2
    from generate_series({weeks} - 1, 0, -1) as back, (select entity, row_number() over () as n from entities) as e,
    lateral (select date '{monday}' - 7 * back as monday, (1000000 + n + back) * (n % 2 * 2 - 1) as billed) as w,
    lateral (select 'deviation/' || monday || '/R0' as number) as s,
    lateral (values
        ('bill', monday + 10, billed, number, null, 'week', monday, 'wberc-2020', monday + 20, 0.04, 'day', 2, true),
        (case when billed < 0 then 'receipt' else 'payout' end, monday + 15, -billed, 'UTR' || n || '-' || back,
         case when billed < 0 then number end, null, null, null, null, null, null, null, null)
    ) as v (kind, day, paise, reference, against, span, first_day, pack, due_on, percent, per, grace_days, charged)
    where back > 0 or kind = 'bill';

    insert into ledger_postings
    select entry_id, position, 2, account, case when kind = 'bill' then 'deviation' end, sign * amount_paise
    from ledger_entries,
    lateral (values (1, case when kind = 'bill' then 'pool' else 'bank' end, 1), (2, 'party', -1))
    as v (position, account, sign)
"""
_REPORTS = {
    "The reports of dues, interest, LCs, disputes and payouts": (
        ("ageing", "interest", "lc", "disputes", "payouts"),
        None,
    ),
    "A week's ledger and journal": (("ledger", "journal"), WEEK.next()),
    "The year's accounts": (("fund",), None),
}


def _reports(home, names, period):
    with Site.open(home, now=lambda: NOW) as site:
        return timed(lambda: [report(site, name, period) for name in names])


def _day_job(home):
    with Site.open(home, now=lambda: NOW) as site:
        return timed(jobs.daily, site)


def _with_books(state, weeks):
    with state.site.database.transaction() as connection:
        connection.execute("set local session_replication_role = replica")  # It skips the check of each entry.
        connection.execute(_LEDGER.format(weeks=weeks, monday=WEEK.first))
    state.rest()
    return apart(_day_job, state.home)


def fund_reports(bench):
    """A new site has two weeks, so that it has payments too."""
    with bench.state(bench.fleet) as new:
        _with_books(new, 2)
        for weeks in bench.sized((52, 520), (3,)):
            with bench.state(bench.fleet) as old:
                job = _with_books(old, weeks)
                yield Figure(f"The fund's day job, after {weeks} weeks of {old.fleet.entities:,} entities", str(job))
                for work, asked in _REPORTS.items():
                    trials = (partial(apart, _reports, state.home, *asked) for state in (old, new))
                    yield time_ratio(f"{work}, after {weeks} weeks", *medians(bench.repeats, *trials), 2)
