"""An entity's objection to a block or a bill, from its grounds to an answer or a revision (regulation 8)."""

import re
from dataclasses import replace
from datetime import date

from santulan.accounts.deviation.weekly import DEVIATION
from santulan.accounts.engine.account import Account
from santulan.accounts.fund.operations import close_dispute, raise_dispute
from santulan.blocks import BLOCKS_PER_DAY, Period, block_start
from santulan.calc.fund.ledger import entries_in_force, outstanding
from santulan.errors import Refusal
from santulan.site import Site
from santulan.store import desk_log, entity_rows, ledger, objections, outbox, runs
from santulan.store.database import Connection, lock
from santulan.store.desk_log import Logged
from santulan.store.objections import Objection, Reply
from santulan.store.pinned import PinnedDatabase
from santulan.store.users import User
from santulan.workflows.accounts import ACCOUNTS
from santulan.workflows.desk.proposals import NotFound
from santulan.workflows.desk.users import CLERK, ENTITY, OFFICER, require_role

NOTE, REFERRED, ANSWERED, REVISED = OUTCOMES = ("note", "referred", "answered", "revised")
LONGEST_TEXT = 4000
MOST_OPEN, MOST_REPLIES = 100, 100


def _checked(text: str, what: str) -> str:
    text = text.replace("\r\n", "\n").strip()
    if not text or len(text) > LONGEST_TEXT or re.search(r"[\x00-\x08\x0b-\x1f\x7f]", text):
        raise Refusal(f"write the {what} in 1 to {LONGEST_TEXT:,} characters")
    return text


def object_to_bill(site: Site, user: User, account: Account, period: Period, revision: int, grounds: str) -> int:
    require_role(user, ENTITY)
    with site.database.transaction() as connection:
        if (account.name, period, revision) not in (
            bill[:3] for bill in entity_rows.bills(connection, str(user.entity))
        ):
            raise NotFound("you have no such bill")
        return _add(site, connection, user, (account.name, period, revision, None, None), grounds)


def object_to_block(site: Site, user: User, day: date, block: int, grounds: str) -> int:
    """Object to a block of the week's last statement, or of a week that has not been billed yet."""
    require_role(user, ENTITY)
    if not 1 <= block <= BLOCKS_PER_DAY or block_start(day, block + 1) > site.now():
        raise Refusal(f"give a block from 1 to {BLOCKS_PER_DAY} that has ended")
    week = Period.of("week", day)
    with site.database.transaction() as connection:
        issued = runs.statements(connection, DEVIATION.name, week)
        revision = issued[-1].revision if issued else None
        return _add(site, connection, user, (DEVIATION.name, week, revision, day, block), grounds)


def _add(
    site: Site,
    connection: Connection,
    user: User,
    about: tuple[str, Period, int | None, date | None, int | None],
    grounds: str,
) -> int:
    new = Objection(0, str(user.entity), *about, _checked(grounds, "grounds"), user.name, site.now())
    lock(connection, f"objections of {new.entity}")
    waiting = [each for each in objections.latest(connection, new.entity) if not each.closed]
    if same := next((each for each in waiting if each[1:8] == new[1:8]), None):
        return same.objection_id  # The form was sent twice.
    if len(waiting) >= MOST_OPEN:
        raise Refusal(f"you have {MOST_OPEN} objections open: add a note to one of them instead")
    number = objections.add(connection, new)
    desk_log.append(connection, Logged(site.now(), user.name, "objected", f"Objection {number} of {new.entity}"))
    return number


def find(connection: Connection, user: User, objection_id: int) -> Objection:
    found = objections.latest(connection, user.entity, objection_id)
    if not found:
        raise NotFound("there is no such objection")
    return found[0]


def answering_revision(connection: Connection, objection: Objection) -> int | None:
    """The last statement of the objection's period, if it was issued after the objection was raised."""
    issued = runs.statements(connection, objection.account, objection.period)
    last = issued[-1] if issued else None
    later = last and last.revision != objection.revision and last.created_at >= objection.raised_at
    return last.revision if last and later else None


def reply(site: Site, user: User, objection_id: int, outcome: str, text: str) -> None:
    """Add a note, refer the objection to the committee, or close it. An entity may only add a note."""
    if outcome not in OUTCOMES:
        raise Refusal("choose what this reply does")
    require_role(user, CLERK, OFFICER, *([ENTITY] if outcome == NOTE else []))
    with site.database.transaction() as connection:
        lock(connection, f"objections of {find(connection, user, objection_id).entity}")
        objection, text = find(connection, user, objection_id), _checked(text, "reply")
        if objection.closed or objection.state == outcome:
            raise Refusal(f"this objection has already been {objection.state}")
        if outcome == NOTE and len(objections.replies(connection, objection_id)) >= MOST_REPLIES:
            raise Refusal(f"this objection has {MOST_REPLIES} notes, and takes no more")
        revision = answering_revision(connection, objection) if outcome == REVISED else None
        if outcome == REVISED and revision is None:
            raise Refusal("no revision has been issued since this objection: correct the data and issue one first")
        objections.add_reply(connection, objection_id, Reply(outcome, text, revision, user.name, site.now()))
        if outcome == NOTE:
            return
        subject = f"Objection {objection_id} of {objection.entity}"
        _keep_dispute(replace(site, database=PinnedDatabase(connection), actor=user.name), objection, outcome)
        desk_log.append(connection, Logged(site.now(), user.name, outcome, subject, text))
        if site.settings.mail.host:
            outbox.queue(connection, [(outcome, objection.entity, str(objection_id))], site.now())


def _keep_dispute(site: Site, objection: Objection, outcome: str) -> None:
    """While an objection to a bill is before the committee, the ledger shows that bill as disputed."""
    entity, statement, book = objection.entity, objection.statement, ACCOUNTS[objection.account].ledger
    if statement is None or book is None:
        return
    with site.database.connection() as connection:
        entries = entries_in_force(ledger.entries(connection, book, [entity]), site.today())
        others = [each for each in objections.latest(connection, entity) if each.statement == statement]
    billed = any(e.kind == "bill" and e.reference == statement and e.amount_paise for e in entries)
    disputed = statement in outstanding(entries, "dispute", "dispute-closed")
    note = f"Objection {objection.objection_id} was {outcome}"
    if outcome == REFERRED and billed and not disputed:
        raise_dispute(site, entity, statement, None, note, book=book)
    elif objection.state == REFERRED and disputed and all(each.state != REFERRED for each in others):
        close_dispute(site, entity, statement, note, book=book)
