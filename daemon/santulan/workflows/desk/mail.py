"""Sends each bill, reminder and answer once to each of its entity's addresses, and tries again after a failure."""

import hashlib
import logging
import smtplib
import ssl
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from email.headerregistry import Address
from email.message import EmailMessage
from email.utils import format_datetime

from santulan.accounts.fund.load import Books
from santulan.blocks import DAY
from santulan.errors import Refusal
from santulan.output.plain import for_people
from santulan.site import Site
from santulan.store import ledger, outbox, users
from santulan.store.database import Connection, DatabaseUnavailable
from santulan.store.outbox import Mail
from santulan.workflows.desk.letters import BILL, OVERDUE, REMINDER, Letter, Letters

log = logging.getLogger(__name__)

# Older bills are not sent, so that a site which turns mail on does not send its whole history.
RECENT = 7 * DAY
_FIRST_WAIT, _LONGEST_WAIT = timedelta(minutes=1), timedelta(hours=1)
_TIMEOUT_SECONDS = 30
_OF_ONE_MESSAGE = (smtplib.SMTPRecipientsRefused, smtplib.SMTPDataError)


def check_settings(site: Site) -> None:
    settings = site.settings.mail
    if settings.host and not settings.sender:
        raise Refusal("mail.host is set, but mail.sender is not: give the address that the mail comes from")
    if settings.host and settings.username and settings.security == "none":
        raise Refusal("the mail password would be sent in the clear: set mail.security to starttls or tls")


class Mailer:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._reminded: object = None

    def send_due(self, stopping: Callable[[], bool] = lambda: False) -> int:
        """Queue what is new, send what is due, and return the number sent."""
        if not self._site.settings.mail.host:
            return 0
        with self._site.database.transaction() as connection:
            addresses = self._queue(connection)
        letters, sent = Letters(self._site), 0
        while not stopping():
            with self._site.database.transaction() as connection:
                if (mail := outbox.take_next(connection, self._site.now())) is None:
                    break
                after, go_on = self._attempt(mail, letters, (mail.entity, mail.address) in addresses)
                outbox.update(connection, after)
            sent += after.state == "sent"
            if not go_on:
                break
        return sent

    def _queue(self, connection: Connection) -> set[tuple[str, str]]:
        """Queue the bills and reminders, and return each entity and address that may get mail now."""
        site, today = self._site, self._site.today()
        addresses = {
            (u.entity, u.email.lower()) for u in users.all_users(connection) if u.entity and u.email and not u.disabled
        }
        new = [(BILL, *bill) for bill in outbox.recent_bills(connection, site.now() - RECENT)]
        basis = today, ledger.last_entry(connection), addresses
        if basis != self._reminded:
            books = Books.load(site, connection, today, {entity for entity, _ in addresses})
            soon = today + site.settings.mail.reminder_days * DAY
            new += [
                (OVERDUE if debt.days_late else REMINDER, party, str(debt.entry.reference))
                for (_, party), dues in books.dues.items()
                for debt in dues.open
                if debt.entry.terms
                and debt.unpaid_paise
                and debt.entry.date < today
                and debt.entry.terms.due_on <= soon
            ]
        outbox.queue(connection, new, site.now())
        self._reminded = basis
        return addresses

    def _attempt(self, mail: Mail, letters: Letters, wanted: bool) -> tuple[Mail, bool]:
        """Return the message's new state, and whether the server is worth trying with the next message."""
        now, letter = self._site.now(), None
        try:
            if not wanted or (letter := letters.write(mail)) is None:
                return mail._replace(state="not needed", next_at=now), True
            with self._server() as server:
                server.send_message(self._message(mail, letter))
        except DatabaseUnavailable:
            raise
        except Exception as error:
            log.warning("mail %s to %s failed: %s", mail.mail_id, mail.address, error)
            next_at = now + min(_FIRST_WAIT * 2 ** min(mail.attempts, 10), _LONGEST_WAIT)
            failed = mail._replace(attempts=mail.attempts + 1, next_at=next_at, error=for_people(str(error))[:300])
            return failed, letter is None or isinstance(error, _OF_ONE_MESSAGE)
        return mail._replace(state="sent", attempts=mail.attempts + 1, next_at=now, error=None), True

    def _message(self, mail: Mail, letter: Letter) -> EmailMessage:
        settings, message = self._site.settings, EmailMessage()
        sender = Address(for_people(settings.site.name), addr_spec=str(settings.mail.sender))
        message["From"], message["To"], message["Subject"] = sender, mail.address, letter.subject
        message["Date"], message["Auto-Submitted"] = format_datetime(self._site.now()), "auto-generated"
        # The same on each attempt, so that a mailbox can drop a copy that was sent just before a crash.
        message["Message-ID"] = f"<{hashlib.sha256(repr(mail[:5]).encode()).hexdigest()[:32]}@{sender.domain}>"
        link = ["", f"{settings.web.url.rstrip('/')}/{letter.page}"] if settings.web.url else []
        message.set_content("\n".join([*letter.lines, *link, "", settings.site.name]), cte="quoted-printable")
        if letter.pdf:
            message.add_attachment(letter.pdf, "application", "pdf", filename=f"{mail.reference.replace('/', '-')}.pdf")
        return message

    @contextmanager
    def _server(self) -> Iterator[smtplib.SMTP]:
        settings = self._site.settings.mail
        context = ssl.create_default_context(cafile=settings.ca_file and self._site.home / settings.ca_file)
        where = str(settings.host), settings.port
        server = (
            smtplib.SMTP_SSL(*where, timeout=_TIMEOUT_SECONDS, context=context)
            if settings.security == "tls"
            else smtplib.SMTP(*where, timeout=_TIMEOUT_SECONDS)
        )
        try:
            if settings.security == "starttls":
                server.starttls(context=context)
            if settings.username:
                server.login(settings.username, settings.password.get_secret_value() if settings.password else "")
            yield server
            with suppress(OSError):  # The server has the message, so a failure now must not send it again.
                server.quit()
        finally:
            server.close()
