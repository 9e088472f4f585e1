"""Calculates a stored run again from its own inputs and packs, to show that it still gives the same figures."""

from dataclasses import dataclass, field

from santulan.accounts.engine.corrections import Correction
from santulan.accounts.engine.identity import Contents, differences, is_intact, own_corrections
from santulan.accounts.engine.settle import calculate
from santulan.blocks import Period
from santulan.rules.book import RuleBook
from santulan.site import Site
from santulan.store import runs
from santulan.store.runs import Run
from santulan.workflows.accounts import ACCOUNTS


@dataclass
class Recomputed:
    """`differing` names the figures that differ for no known reason. `corrections` explain any other difference."""

    differing: list[str] = field(default_factory=list)
    corrections: list[Correction] = field(default_factory=list)

    def __str__(self) -> str:
        if self.differing:
            return f"differs in {'; '.join(self.differing)}"
        if self.corrections:
            reasons = " ".join(map(str, self.corrections))
            return f"intact, but a later release corrected its figures, so settle the period again. {reasons}"
        return "the same, to the paisa"


def examine(site: Site, run: Run) -> Recomputed:
    """Recompute a run and the runs that it is built from."""
    account = ACCOUNTS[run.account]
    with site.database.connection() as connection:
        stored = Contents.stored(connection, account, run)
        book = RuleBook(runs.packs(connection, run.run_id))
        inputs = {
            name.removeprefix(runs.INPUT): stored.frames[name] for name in stored.frames if name.startswith(runs.INPUT)
        }
        fresh = Contents.calculated(account, inputs, calculate(account, inputs, book, run.period)[0])
        corrected = own_corrections(stored, fresh)
        if corrected and is_intact(connection, run, stored):
            found = Recomputed(corrections=corrected)
        else:
            names = dict.fromkeys(name.rpartition("/")[2] for name in differences(stored, fresh))
            found = Recomputed([f"{run.account} {run.period.label}: {name}" for name in names])
    for part in (examine(site, each) for each in stored.parts):
        found.differing += part.differing
        found.corrections += [each for each in part.corrections if each not in found.corrections]
    return found


def examine_statements(site: Site, period: Period | None = None) -> dict[str, Recomputed]:
    """Recompute each statement of a period, or of all periods. The results go by the statements' numbers."""
    with site.database.connection() as connection:
        issued = {
            s.number: runs.run(connection, s.run_id) for s in runs.statements(connection) if period in (None, s.period)
        }
    return {number: examine(site, run) for number, run in issued.items()}


def recompute(site: Site, run: Run) -> list[str]:
    """The figures of a run that come out differently for no known reason. There should be none."""
    return examine(site, run).differing


def recompute_statements(site: Site, period: Period | None = None) -> dict[str, list[str]]:
    return {number: found.differing for number, found in examine_statements(site, period).items()}
