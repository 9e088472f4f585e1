"""Bills, reminders and answers, through a real mail server."""

import io
import ssl
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from email import message_from_bytes, policy

import pypdf
import pytest
import trustme
from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult

from santulan.errors import Refusal
from santulan.workflows.desk import users
from santulan.workflows.desk.mail import Mailer, check_settings
from tests.support.fund import bill, receive, set_clock
from tests.support.needs import free_port
from tests.support.small_site import MONDAY, WEEK, load_master
from tests.web.rig import PASSWORD


class Mailbox:
    def __init__(self):
        self.messages, self.refused = [], set()

    async def handle_DATA(self, server, session, envelope):
        if self.refused & set(envelope.rcpt_tos):
            return "451 Try again later"
        self.messages.append((envelope.rcpt_tos, message_from_bytes(envelope.content, policy=policy.default)))
        return "250 OK"

    def take(self):
        taken, self.messages = self.messages, []
        return taken


@pytest.fixture
def mailbox(desk):
    """A server that needs STARTTLS and a password. It is not started."""
    authority, context, box = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH), Mailbox()
    authority.issue_cert("127.0.0.1").configure_cert(context)
    authority.cert_pem.write_to_path(desk.home / "ca.pem")
    box.server = Controller(
        box,
        "127.0.0.1",
        port := free_port(),
        tls_context=context,
        require_starttls=True,
        auth_required=True,
        authenticator=lambda *given: AuthResult(success=given[-1].password == b"secret"),
    )
    desk.configure(
        f'[web]\nurl = "http://desk.example"\n[mail]\nhost = "127.0.0.1"\nport = {port}\nsender = "cell@sldc.example"\n'
        'username = "cell"\npassword = "secret"\nca_file = "ca.pem"'
    )
    yield box
    if box.server.server:
        box.server.stop()


def subscribe(desk, name, entity):
    users.add_user(desk.site, name, "entity", PASSWORD, entity, f"{name}@licensee.example")


def test_each_bill_goes_out_once_and_is_retried_after_a_failure(mailbox, week):
    for name, entity in (("b1", "BUYER"), ("b2", "BUYER"), ("left", "BUYER"), ("s1", "SELLER")):
        subscribe(week.desk, name, entity)
    week.issue()
    assert Mailer(week.desk.site).send_due() == 0  # The server is down.
    assert "could not be sent" in week.clerk.read("/") and "refused" in week.clerk.read("/mail")

    mailbox.server.start()
    mailbox.refused = {"b2@licensee.example"}
    users.disable(week.desk.site, "left")
    week.desk.time += timedelta(minutes=1)
    with ThreadPoolExecutor(2) as desks:
        assert sum(desks.map(lambda _: Mailer(week.desk.site).send_due(), range(2))) == 2
    mailbox.refused = set()
    assert Mailer(week.desk.site).send_due() == 0  # It is too soon to try again.
    week.desk.time += timedelta(minutes=5)
    assert [Mailer(week.desk.site).send_due() for _ in range(2)] == [1, 0]

    sent = {to: message for (to,), message in mailbox.messages}
    assert len(mailbox.messages) == 3 and sorted(to[:2] for to in sent) == ["b1", "b2", "s1"]
    for to, message in sent.items():
        (pdf,) = message.iter_attachments()
        texts = message.get_body().get_content(), pypdf.PdfReader(io.BytesIO(pdf.get_content())).pages[0].extract_text()
        assert [("40,000.00" in text, "BUYER" in text) for text in texts] == [(to[0] == "b",) * 2] * 2
        assert message["Subject"].startswith("Bill deviation/2025-07-28/R0")

    page = week.buyer.post("/objections", day=MONDAY, block=5, grounds="Too high").location
    week.clerk.post(page, outcome="answered", text="No.\nBcc: other@elsewhere.example")
    mailbox.take()
    assert Mailer(week.desk.site).send_due() == 2
    for (to,), message in mailbox.take():
        assert to[0] == "b" and "Bcc" not in message and f"http://desk.example{page}" in message.get_content()


def test_an_unpaid_bill_is_reminded_of_once_before_and_once_after_it_is_due(mailbox, web):
    load_master(web.desk)
    set_clock(web.desk, "2025-07-01")  # So that the bills themselves are too old to send.
    due = bill(web.desk, WEEK.label, "2025-08-06", {"BUYER": "-900", "SELLER": "-500"})["amounts-due"].rows["due_on"][0]
    subscribe(web.desk, "b1", "BUYER")
    subscribe(web.desk, "s1", "SELLER")
    mailbox.server.start()
    mailer, sent = Mailer(web.desk.site), []
    for days in range(-3, 4):
        set_clock(web.desk, str(due + timedelta(days)))
        if days == 0:
            receive(web.desk, f"U1,SELLER,{due},500")
        mailer.send_due()
        sent += [(days, to[:2], message["Subject"].partition(":")[0]) for (to,), message in mailbox.take()]
    assert sent == [(-2, "b1", "Reminder"), (-2, "s1", "Reminder"), (1, "b1", "Overdue")]


def test_mail_settings_that_cannot_work_or_expose_the_password_are_refused(desk):
    for settings, cause in (
        ("", "sender is not"),
        ('sender = "a@b.example"\nusername = "a"\nsecurity = "none"', "clear"),
    ):
        desk.configure(f'[mail]\nhost = "127.0.0.1"\n{settings}')
        with pytest.raises(Refusal, match=cause):
            check_settings(desk.site)
