"""Works a stored run out again from its own inputs and packs, to show that it still gives the same figures."""

from santulan.accounts.engine.settle import calculate
from santulan.blocks import Period
from santulan.rules.book import RuleBook
from santulan.site import Site
from santulan.store import runs
from santulan.store.runs import Run
from santulan.workflows.accounts import ACCOUNTS


def recompute(site: Site, run: Run) -> list[str]:
    """The parts of the run, and of those it is built from, that come out otherwise. It should be none."""
    with site.database.connection() as connection:
        inputs = runs.frames(connection, run.run_id, runs.INPUT)
        book = RuleBook(runs.packs(connection, run.run_id))
        stored = runs.frames(connection, run.run_id, runs.RESULT) | runs.frames(connection, run.run_id, runs.TABLE)
        lines, parts = runs.lines(connection, run.run_id), runs.parts(connection, run.run_id)
    result, _ = calculate(ACCOUNTS[run.account], inputs, book, run.period)
    fresh = {**result.frames, **{table.name: table.rows for table in result.tables}}
    differing = [name for name, frame in stored.items() if name not in fresh or not frame.equals(fresh[name])]
    differing += ["amounts"] if list(result.lines) != lines else []
    found = [f"{run.account} {run.period.label}: {name}" for name in differing]
    return found + [item for part in parts for item in recompute(site, part)]


def recompute_statements(site: Site, period: Period | None = None) -> dict[str, list[str]]:
    """`recompute` for each statement of a period, or for all, by its number."""
    with site.database.connection() as connection:
        issued = {
            s.number: runs.run(connection, s.run_id) for s in runs.statements(connection) if period in (None, s.period)
        }
    return {number: recompute(site, run) for number, run in issued.items()}
