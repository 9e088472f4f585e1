"""An owner whose link goes silent while a reply is on its way. The test cuts it in a network namespace of its own."""

import os
import socket
import subprocess
import sys
import time
from contextlib import closing

import pytest

from santulan.store import ownership
from santulan.store.database import Database
from tests.support.needs import ROOT, program, wait_until
from tests.support.postgres import own_postgres


def seconds_until_the_standby_has_the_lock():
    assert [name for _, name in socket.if_nameindex() if name.startswith(("eth", "en"))] == [], "not in a namespace"
    subprocess.run([program("ip"), "link", "set", "lo", "up"], check=True)
    with own_postgres() as server, closing(Database(server.url)) as database:
        owner, standby = database.connect(), database.connect()
        assert ownership.claim(owner, ["gateway"]) and ownership.claim(standby, ["reply"])
        (port,) = owner.execute("select inet_client_port()").fetchone()
        owner.pgconn.send_query(b"select pg_advisory_lock(hashtextextended('reply', 0))")
        wait_until(lambda: standby.execute("select from pg_locks where not granted").rowcount, what="the query")
        rules = f"tcp sport {port} drop; tcp dport {port} drop;"
        table = f"table inet cut {{ chain incoming {{ type filter hook input priority 0; {rules} }}; }}"
        subprocess.run([program("nft"), "-f", "-"], input=table, text=True, check=True)
        began = time.monotonic()
        ownership.release(standby, ["reply"])  # The server now answers the owner, and is never acknowledged.
        wait_until(lambda: ownership.claim(standby, ["gateway"]), 90, "the silent owner's lock")
        return time.monotonic() - began


def test_a_silent_owner_with_a_reply_in_flight_loses_its_locks_within_a_minute():
    unshare, _, _ = map(program, ("unshare", "ip", "nft"))
    if os.geteuid() or subprocess.run([unshare, "--net", "true"], capture_output=True).returncode:
        pytest.skip("needs root, for a network namespace")
    command = [unshare, "--net", sys.executable, "-m", "tests.service.test_silent_peer"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    print(f"the lock passed after {done.stdout.strip()} s")
    assert 15 < float(done.stdout) < 60  # The owner lets go at 15 s. Linux alone would take over 900 s.


if __name__ == "__main__":
    print(round(seconds_until_the_standby_has_the_lock(), 1))
