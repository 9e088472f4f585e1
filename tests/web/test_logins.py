"""Users, log-ins, sessions and tokens."""

import io
import subprocess
import sys
from datetime import timedelta

import pytest

from santulan.errors import Refusal
from santulan.workflows.desk import users
from tests.support.commands import command, csv_rows
from tests.support.needs import environment
from tests.web.rig import PASSWORD, Client, Web, text_of

REPORTS = "/api/v1/reports"


def bearer(token):
    return {"headers": {"Authorization": f"Bearer {token}"}}


def test_the_commands_add_list_and_disable_a_user_and_store_no_secret(web):
    words = ["--home", web.desk.home, "user", "add", "A. Sen", "--role", "clerk", "--password-stdin"]
    subprocess.run([sys.executable, "-m", "santulan", *words], input=b"two words more\n", env=environment(), check=True)
    token = command(web.desk.home, "user token 'a. sen'").stdout.strip()
    ((stored,),) = web.desk.query("select users::text from users")
    assert "$argon2id$v=19$m=65536,t=3" in stored and "two words" not in stored and token not in stored
    Client(web).log_in("a. sen", "two words more").get(REPORTS)
    Client(web).get(REPORTS, **bearer(token))

    command(web.desk.home, "user disable 'A. Sen'")
    (row,) = csv_rows(command(web.desk.home, "user list --format csv"))
    assert (row["name"], row["role"], row["state"]) == ("A. Sen", "clerk", "disabled")
    Client(web).log_in("A. Sen", "two words more", code=401).get(REPORTS, 401, **bearer(token))
    assert "--password-stdin" in str(command(web.desk.home, "user password 'A. Sen'", code=1).exception)


def test_a_new_site_has_no_user(web):
    assert users.all_users(web.desk.site) == []
    for name in ("admin", "clerk", ""):
        Client(web).log_in(name, name, code=401)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        (("d.d.o.", "officer", PASSWORD), "already a user"),
        ((" ", "clerk", PASSWORD), "cannot be a user's name"),
        (("x\ny", "clerk", PASSWORD), "cannot be a user's name"),
        (("new", "clerk", "short"), "10 to 256 characters"),
        (("new", "entity", PASSWORD), "needs --entity"),
        (("new", "clerk", PASSWORD, "BUYER"), "no other role takes it"),
        (("new", "entity", PASSWORD, "NOBODY"), "no entity NOBODY"),
        (("new", "clerk", PASSWORD, None, "a@b.example\nBcc: c@d.example"), "not a mail address"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_unfit_user_is_refused(shared, given, cause):
    with pytest.raises(Refusal, match=cause):
        users.add_user(shared.site, *given)


@pytest.fixture(scope="module")
def shared(module_desk):
    users.add_user(module_desk.site, "DDO", "clerk", PASSWORD)
    return module_desk


def test_guessing_is_throttled_alike_for_real_and_unknown_names_without_locking_the_user_out_elsewhere(web):
    users.add_user(web.desk.site, "clerk", "clerk", PASSWORD)
    guesser = Client(web, "192.0.2.1")
    for name in ("clerk", "nobody"):
        answers = {text_of(guesser.post("/login", 401, name=name, password=f"guess {n}")) for n in range(5)}
        assert len(answers) == 1 and "The name or the password is wrong" in answers.pop()
        guesser.log_in(name, code=429)
    Client(web, "192.0.2.2").log_in("clerk")
    for n in range(15):
        Client(web, f"192.0.2.{10 + n}").log_in("CLERK", "a guess", code=401)
    Client(web, "192.0.2.3").log_in("clerk", code=429)
    web.desk.time += timedelta(minutes=15)
    guesser.log_in("clerk")


def test_a_session_ends_when_idle_and_when_old(web):
    client = web.clerk
    for _ in range(24):  # 11 hours and 36 minutes.
        web.desk.time += timedelta(minutes=29)
        client.get(REPORTS)
    web.desk.time += timedelta(minutes=25)
    client.get(REPORTS, 401)
    client.log_in("clerk")
    web.desk.time += timedelta(minutes=31)
    assert client.get("/log", 303).location == "/login?next=/log"


def test_a_copied_cookie_is_useless_after_logging_out_a_new_password_or_disabling(web):
    def copy_of(client):
        other = Client(web)
        other.http.set_cookie("santulan", client.http.get_cookie("santulan").value)
        other.get(REPORTS)
        return other

    client, new = web.clerk, "another few words"
    endings = (
        lambda: client.post("/logout"),
        lambda: users.set_password(web.desk.site, "clerk", PASSWORD),
        lambda: (users.disable(web.desk.site, "clerk"), users.enable(web.desk.site, "clerk")),
        lambda: client.post("/password", old=PASSWORD, new=new, again=new),
    )
    for end in endings:
        copy = copy_of(client.log_in("clerk"))
        end()
        copy.get(REPORTS, 401)
    client.log_in("clerk", code=401).log_in("clerk", new)
    assert "present password is wrong" in client.post("/password", 400, old="x", new=PASSWORD, again=PASSWORD).text


def test_a_token_reads_the_api_alone_until_it_is_replaced_or_expires(web):
    users.add_user(web.desk.site, "script", "officer", PASSWORD)
    old, token, client = (
        users.new_token(web.desk.site, "script"),
        users.new_token(web.desk.site, "script", 2),
        Client(web),
    )
    assert "Set-Cookie" not in client.get(REPORTS, **bearer(token)).headers
    assert client.get(REPORTS, 401, **bearer(old)).headers["WWW-Authenticate"] == "Bearer"
    client.get("/log", 303, **bearer(token))
    web.desk.time += timedelta(days=2)
    client.get(REPORTS, 401, **bearer(token))


def test_logging_in_leads_only_to_a_page_of_the_desk(web):
    users.add_user(web.desk.site, "clerk", "clerk", PASSWORD)
    wanted = ["/log?from=1", "//other.example", "/%5Cother.example", "https://other.example", "/%09/other.example"]
    reached = [Client(web).post(f"/login?next={each}", name="clerk", password=PASSWORD).location for each in wanted]
    assert reached == ["/log?from=1", "/", "/", "/", "/"]


def test_behind_tls_the_cookie_is_for_https_alone(desk):
    desk.configure('[web]\nurl = "https://desk.example"')
    headers = Client(Web(desk)).get("/login").headers
    assert {"Secure", "HttpOnly", "SameSite=Lax"} <= set(headers["Set-Cookie"].split("; "))
    assert headers["Set-Cookie"].startswith("__Host-") and "Strict-Transport-Security" in headers


def test_a_body_past_its_limit_is_refused_before_it_is_read(week):
    def declared(client, path, mib):
        sizes = {"CONTENT_LENGTH": str(mib * 2**20), "CONTENT_TYPE": "multipart/form-data; boundary=x"}
        return client.http.post(path, input_stream=io.BytesIO(), environ_overrides=sizes).status_code

    assert declared(Client(week), "/login", 1) == 413
    assert declared(Client(week), "/uploads", 1) == 303
    assert declared(week.buyer, "/uploads", 258) == declared(week.clerk, "/uploads", 2050) == 413
