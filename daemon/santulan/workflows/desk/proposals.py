"""The steps that people take on a proposal: make it, confirm it, approve it, decline it or withdraw it.

    checking -> draft -> proposed -> accepted -> done

The desk's worker takes the first step and the last (see `worker`). A proposal that needs no second person goes from
draft to accepted. An entity's upload goes from checking to proposed. The other ends are refused (by the workflow),
lapsed (the data changed), declined and withdrawn.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import IO, Any, NamedTuple

from santulan.errors import Refusal
from santulan.site import Site
from santulan.store import desk_log, proposals
from santulan.store.database import Connection
from santulan.store.desk_log import Logged
from santulan.store.proposals import Proposal
from santulan.store.users import User
from santulan.workflows.desk.users import CLERK, ENTITY, OFFICER, Forbidden, require_role

CHECKING, DRAFT, PROPOSED, ACCEPTED, DONE = "checking", "draft", "proposed", "accepted", "done"
REFUSED, LAPSED, DECLINED, WITHDRAWN = "refused", "lapsed", "declined", "withdrawn"
OPEN = (CHECKING, DRAFT, PROPOSED, ACCEPTED, LAPSED)
LONGEST_REASON = 500
MOST_OPEN_UPLOADS = 20  # Of one entity.
_LONGEST_FILE_NAME_BYTES = 200


class NotFound(Refusal):
    """There is no such thing, or the user may not know of it."""


class Request(NamedTuple):
    """What a user asks for. `action` names an entry of `actions.ACTIONS`, which is given the `details`."""

    action: str
    title: str
    details: Mapping[str, Any]
    reason: str | None = None
    needs_officer: bool = False
    files: Sequence[tuple[str, IO[bytes]]] = ()


def one_line(text: str, what: str = "reason") -> str:
    """Check a text that goes on the record."""
    line = " ".join(text.split())
    if not line or len(line) > LONGEST_REASON or re.search(r"[\x00-\x1f\x7f]", line):
        raise Refusal(f"write the {what} in 1 to {LONGEST_REASON} characters")
    return line


def file_name(given: str) -> str:
    """The name that a browser sent, without its folders or control characters, and short enough for a disk."""
    name = "".join(letter for letter in re.split(r"[/\\]", given)[-1] if letter.isprintable()).strip(". ")
    return name.encode()[-_LONGEST_FILE_NAME_BYTES:].decode(errors="ignore") or "upload"


def submit(site: Site, user: User, request: Request) -> Proposal:
    """Store a request with its files. Once this returns, it survives the loss of the desk."""
    require_role(user, CLERK, OFFICER, ENTITY)
    if user.entity and (request.action != "import" or request.reason):
        raise Forbidden("an entity may only send its meters' files")
    action, title, details, reason, needs_officer, files = request
    now = site.now()
    new = Proposal(0, action, title, details, reason, user.entity, needs_officer, user.name, now, CHECKING, now)
    with site.database.transaction() as connection:
        if user.entity and len(proposals.latest(connection, OPEN, user.entity)) >= MOST_OPEN_UPLOADS:
            raise Refusal(f"{MOST_OPEN_UPLOADS} of your uploads are waiting: withdraw one, or wait for the cell")
        proposal = proposals.add(connection, new)
        for position, (name, stream) in enumerate(files):
            proposals.save_file(connection, proposal.proposal_id, position, file_name(name), stream)
    return proposal


def find(connection: Connection, user: User, proposal_id: int, *, locked: bool = False) -> Proposal:
    proposal = proposals.find(connection, proposal_id, locked=locked)
    if proposal is None or user.entity not in (None, proposal.entity):
        raise NotFound("there is no such proposal")
    return proposal


def record(site: Site, connection: Connection, proposal: Proposal, actor: str, event: str, note: str | None) -> None:
    """Store a proposal's new state, and log the step in the same transaction."""
    proposals.update(connection, proposal._replace(changed_at=site.now()))
    logged = Logged(site.now(), actor, event, proposal.title, note, proposal.proposal_id, proposal.digest)
    desk_log.append(connection, logged)
    if proposal.state in (REFUSED, DECLINED, WITHDRAWN):
        proposals.drop_files(connection, proposal.proposal_id)


def _is_author(user: User, proposal: Proposal) -> bool:
    return user.name == proposal.proposed_by or (user.entity is not None and user.entity == proposal.entity)


def _may_decide(user: User, proposal: Proposal) -> bool:
    deciders = (OFFICER,) if proposal.needs_officer else (CLERK, OFFICER)
    return user.role in deciders and user.name != proposal.proposed_by


def _may_check_again(user: User, proposal: Proposal) -> bool:
    return _may_decide(user, proposal) if proposal.entity else _is_author(user, proposal)


# For each step: the states from which it is taken, who may take it, and that rule in words.
_STEPS: dict[str, tuple[tuple[str, ...], Callable[[User, Proposal], bool], str]] = {
    "confirm": ((DRAFT,), _is_author, "only its author may confirm a proposal"),
    "approve": ((PROPOSED,), _may_decide, "an officer other than its author must approve this"),
    "decline": ((PROPOSED, LAPSED), _may_decide, "an officer other than its author must decline this"),
    "withdraw": ((DRAFT, PROPOSED, LAPSED), _is_author, "only its author may withdraw a proposal"),
    "check": ((LAPSED,), _may_check_again, "only its author may have a proposal checked again"),
}
STEPS = tuple(_STEPS)


def steps_open_to(user: User, proposal: Proposal) -> list[str]:
    return [name for name, (states, may, _) in _STEPS.items() if proposal.state in states and may(user, proposal)]


def take_step(site: Site, user: User, proposal_id: int, step: str, digest: str = "", note: str = "") -> Proposal:
    """Take one of the `STEPS`. `digest` names what the user was shown, and `note` says why it is declined."""
    states, may, rule = _STEPS[step]
    with site.database.transaction() as connection:
        before = find(connection, user, proposal_id)
        if not may(user, before):
            raise Forbidden(rule)
        # The worker holds the row for as long as it works, so wait for the row only if the step can be taken.
        if before.state in states:
            before = find(connection, user, proposal_id, locked=True)
        if before.state not in states:
            by = f" by {before.decided_by}" if before.decided_by and not user.entity else ""
            raise Refusal(f"this proposal is already {before.state}{by}, so nothing was done")
        if step in ("confirm", "approve") and digest != before.digest:
            raise Refusal("this proposal has changed since you opened it: read it again")
        after, event, said = _after(step, before, user, note)
        record(site, connection, after, user.name, event, said)
    return after


def _after(step: str, before: Proposal, user: User, note: str) -> tuple[Proposal, str, str | None]:
    """The proposal after a step, with the event and the note for the log."""
    if step == "confirm" and before.needs_officer:
        return before._replace(state=PROPOSED), "proposed", before.reason
    if step == "confirm":
        return before._replace(state=ACCEPTED), "confirmed", before.reason
    if step == "approve":
        return before._replace(state=ACCEPTED, decided_by=user.name), "approved", None
    if step == "decline":
        reason = one_line(note)
        return before._replace(state=DECLINED, decided_by=user.name, outcome=reason), "declined", reason
    if step == "withdraw":
        return before._replace(state=WITHDRAWN, outcome=None), "withdrawn", None
    return before._replace(state=CHECKING, digest=None, decided_by=None, outcome=None), "checked again", None
