"""The text of each message that the desk sends. A subject holds no text that a user wrote."""

from typing import NamedTuple
from urllib.parse import urlencode

from santulan.accounts.engine.documents import open_document
from santulan.accounts.fund.load import Books
from santulan.blocks import Period
from santulan.output.pdf import bill_pdf
from santulan.output.plain import for_people
from santulan.site import Site
from santulan.store import objections
from santulan.store.outbox import Mail
from santulan.units import indian, rupees
from santulan.workflows.accounts import ACCOUNTS
from santulan.workflows.bills import Bills
from santulan.workflows.desk.own_parties import OwnParties

BILL, REMINDER, OVERDUE = "bill", "reminder", "overdue"
_OUTCOMES = {"referred": "referred to the committee", "answered": "answered", "revised": "answered by a revision"}


class Letter(NamedTuple):
    """`page` is the path of the desk's page on the matter."""

    subject: str
    lines: list[str]
    page: str
    pdf: bytes | None = None


class Letters:
    """Writes one round of messages. A statement is loaded once for all its bills."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._statement: tuple[str, OwnParties, Bills] | None = None

    def write(self, mail: Mail) -> Letter | None:
        """Write a message, or return None if there is no longer any need for it."""
        if mail.kind == BILL:
            return self._bill(mail)
        return self._reminder(mail) if mail.kind in (REMINDER, OVERDUE) else self._objection(mail)

    def _bill(self, mail: Mail) -> Letter | None:
        name, label, revision = mail.reference.split("/")
        if self._statement is None or self._statement[0] != mail.reference:
            account = ACCOUNTS[name]
            document = open_document(self._site, account, Period.parse(account.span, label), int(revision[1:]))
            self._statement = mail.reference, (parties := OwnParties(self._site, document)), Bills(parties)
        _, parties, bills = self._statement
        if mail.entity not in parties.billed:
            return None
        bill = bills.of(mail.entity)
        amount = [f"Rs {indian(bill.amount_rs)}", bill.amount_in_words] if bill.amount_rs else []
        terms = [f"{label}: {text}" for label, text in bill.terms]
        lines = [*filter(None, [bill.notice]), bill.headline, *amount, "", *terms, "", "The bill is attached."]
        page = f"entity/bills/{name}/{label}?{urlencode({'revision': revision[1:]})}"
        return Letter(f"Bill {mail.reference}", lines, page, bill_pdf(bill))

    def _reminder(self, mail: Mail) -> Letter | None:
        with self._site.database.snapshot() as connection:
            books = Books.load(self._site, connection, self._site.today(), [mail.entity])
        debts = (debt for dues in books.dues.values() for debt in dues.open if debt.entry.reference == mail.reference)
        debt = next((debt for debt in debts if debt.unpaid_paise), None)
        if debt is None or bool(debt.days_late) != (mail.kind == OVERDUE):
            return None
        unpaid, interest = (indian(rupees(paise)) for paise in (debt.unpaid_paise, debt.interest_unpaid_paise))
        when = f"{'was' if debt.days_late else 'is'} due on {debt.due_on:%d %B %Y}"
        lines = [f"{for_people(mail.entity)} has Rs {unpaid} to pay on {mail.reference}. It {when}."]
        lines += [f"The interest up to today is Rs {interest}."] * bool(debt.interest_unpaid_paise)
        lines += ["", "Quote the statement's number with the payment. If you have just paid, please ignore this."]
        return Letter(f"{mail.kind.capitalize()}: {mail.reference} {when}", lines, "entity/ledger")

    def _objection(self, mail: Mail) -> Letter:
        with self._site.database.connection() as connection:
            reply = next(r for r in objections.replies(connection, int(mail.reference)) if r.outcome == mail.kind)
        subject = f"Objection {mail.reference} has been {_OUTCOMES[mail.kind]}"
        return Letter(subject, [f"{subject}:", "", reply.text], f"objections/{mail.reference}")
