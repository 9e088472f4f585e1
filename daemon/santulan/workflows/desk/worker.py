"""Works out what each new proposal would do, and carries out those that have been accepted.

A proposal is carried out in the same transaction that marks it as done. A desk that is killed therefore leaves it
either done or still accepted, and the next desk to start carries it out.
"""

import hashlib
import json
import logging
from dataclasses import replace
from typing import Any

from santulan.errors import Refusal
from santulan.output.grids import grid
from santulan.site import Site
from santulan.store import proposals
from santulan.store.database import Connection, DatabaseUnavailable, try_lock
from santulan.store.pinned import PinnedDatabase
from santulan.store.proposals import Proposal
from santulan.workflows.desk.actions import ACTIONS
from santulan.workflows.desk.effects import Effect
from santulan.workflows.desk.proposals import ACCEPTED, CHECKING, DONE, DRAFT, LAPSED, PROPOSED, REFUSED, record

log = logging.getLogger(__name__)

SHOWN_ROWS = 2000
MOST_STARTS = 5  # So that a file which stops the desk cannot stop it for ever.
_FAILED = "the desk could not finish this, and changed nothing: ask the administrator to read its log"
_CHANGED = "The data changed after this was checked, so nothing was done."


class _Changed(Refusal):
    """The action did not do what was shown."""


def work_off(site: Site) -> list[Proposal]:
    """Take the next step of each proposal that waits for the desk, in the order in which they became ready."""
    with site.database.connection() as connection:
        waiting = proposals.latest(connection, (CHECKING, ACCEPTED))
    waiting.sort(key=lambda each: (each.changed_at, each.proposal_id))
    return [after for each in waiting if (after := _advance(site, each))]


def _advance(site: Site, proposal: Proposal) -> Proposal | None:
    with site.database.transaction() as connection:
        if not try_lock(connection, f"proposal {proposal.proposal_id}"):
            return None  # Another desk has it.
        if proposals.find(connection, proposal.proposal_id) != proposal:
            return None
        with site.database.connection() as apart:  # The count must outlast this transaction.
            starts = proposals.count_start(apart, proposal.proposal_id)
        try:
            if starts > MOST_STARTS:
                raise Refusal(_FAILED)
            ACTIONS[proposal.action].prepare(site, proposal)
            with connection.transaction():
                after = (_check if proposal.state == CHECKING else _carry_out)(site, connection, proposal)
        except DatabaseUnavailable:
            with site.database.connection() as apart:  # This is not the proposal's fault.
                proposals.count_start(apart, proposal.proposal_id, -1)
            raise
        except Refusal as error:
            # What passed its check and is refused now has met other data.
            after = proposal._replace(state=REFUSED if proposal.state == CHECKING else LAPSED, outcome=str(error))
        except Exception:
            log.exception("proposal %s failed", proposal.proposal_id)
            after = proposal._replace(state=REFUSED if proposal.state == CHECKING else LAPSED, outcome=_FAILED)
        if after.state == DRAFT:
            proposals.update(connection, after._replace(changed_at=site.now()))
        else:
            actor = after.decided_by or after.proposed_by
            record(site, connection, after, actor, after.state, after.outcome)
    return after


def _check(site: Site, connection: Connection, proposal: Proposal) -> Proposal:
    """Do the action, keep what it showed, and undo it."""
    database = PinnedDatabase(connection)
    with database.rolled_back():
        effect = ACTIONS[proposal.action].do(replace(site, database=database), proposal)
    digest, shown = _shown(effect)
    proposals.save_preview(connection, digest, shown)
    return proposal._replace(state=PROPOSED if proposal.entity else DRAFT, digest=digest)


def _carry_out(site: Site, connection: Connection, proposal: Proposal) -> Proposal:
    """Do the action, and keep it only if it did exactly what was shown."""
    proposals.sign_writes(connection, proposal.proposal_id)
    effect = ACTIONS[proposal.action].do(replace(site, database=PinnedDatabase(connection)), proposal)
    if _shown(effect)[0] != proposal.digest:
        raise _Changed(_CHANGED)
    return proposal._replace(state=DONE, outcome=effect.outcome)


def _shown(effect: Effect) -> tuple[str, dict[str, Any]]:
    """What is shown, and its digest. The digest also covers the rows that are too many to show."""
    shown = {"summary": effect.summary, "warnings": effect.warnings}
    whole = {**shown, "grids": [grid(table, SHOWN_ROWS) for table in effect.tables]}
    digest = hashlib.sha256(json.dumps([whole, effect.basis]).encode())
    for table in effect.tables:
        digest.update(table.rows.slice(SHOWN_ROWS).write_csv().encode())
    return digest.hexdigest(), whole
