"""Tells whether changed data alters an issued statement, by a trial calculation that stores no run."""

from collections.abc import Sequence
from dataclasses import dataclass

from santulan.accounts.engine.account import Account
from santulan.accounts.engine.identity import Contents, differences
from santulan.accounts.engine.settle import calculate
from santulan.blocks import Period
from santulan.errors import Refusal
from santulan.site import Site
from santulan.store import runs
from santulan.store.changes import Change
from santulan.store.database import Connection
from santulan.store.runs import Run, Statement

# A change of master data touches every issued week, and `status` must still answer quickly.
MOST_TRIALS = 28


@dataclass
class Trial:
    site: Site
    connection: Connection
    left: int = MOST_TRIALS

    def differs(self, account: Account, issued: Statement, since: Sequence[Change]) -> bool | None:
        """Say whether these changes alter a figure of the statement. None means that only settling it can tell."""
        part_account, period = account.made_of, issued.period
        if part_account is None:
            return None
        mark = runs.settled(self.connection, account.name, period)
        draft = runs.run(self.connection, mark.run_id) if mark and mark.run_id else None
        if any(change.kind not in part_account.depends for change in since):
            return True  # Such an input is shown on the statement itself, as the regional bill is.
        parts = {part.period: part for part in runs.parts(self.connection, issued.run_id)}
        changed = [day for day in period.days if any(each.first_day <= day <= each.last_day for each in since)]
        for part in sorted({Period.of(part_account.span, day) for day in changed}):
            if not self.left:
                return True if draft and draft.digest != runs.run(self.connection, issued.run_id).digest else None
            self.left -= 1
            if self._part_differs(part_account, part, parts.get(part)):
                return True
        return False

    def _part_differs(self, account: Account, period: Period, issued: Run | None) -> bool:
        try:
            inputs = account.load(self.site, period)
            result, _ = calculate(account, inputs, self.site.rule_book(), period)
        except Refusal:
            return issued is not None
        if issued is None:
            return True
        before = Contents.stored(self.connection, account, issued)
        return any(differences(before, Contents.calculated(account, inputs, result)))
