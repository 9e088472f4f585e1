"""A real Prometheus on loopback with the shipped config and rules, and promtool."""

import json
import shutil
import subprocess
from contextlib import contextmanager
from urllib.parse import urlencode

from tests.support.daemon import get
from tests.support.needs import ROOT, free_port, program, wait_until

SHIPPED = ROOT / "deploy" / "prometheus"


def promtool(*args, stdin=None):
    done = subprocess.run([program("promtool"), *args], cwd=SHIPPED, input=stdin, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


class Prometheus:
    def __init__(self, address):
        self.address = address

    def api(self, path, **parameters):
        status, body = get(self.address, f"/api/v1/{path}?{urlencode(parameters)}")
        assert status == 200, body
        return json.loads(body)["data"]

    def query(self, expression):
        """The labels and the value of each series, now."""
        return [(each["metric"], float(each["value"][1])) for each in self.api("query", query=expression)["result"]]


@contextmanager
def scraping(folder, target):
    """Only the list of targets differs from what is shipped."""
    address, command = f"127.0.0.1:{free_port()}", program("prometheus")
    shutil.copytree(SHIPPED, folder, dirs_exist_ok=True)
    (folder / "targets.yml").write_text(json.dumps([{"targets": [target]}]))
    options = ["--config.file=prometheus.yml", "--storage.tsdb.path=data", f"--web.listen-address={address}"]
    with (folder / "log").open("w") as log, subprocess.Popen([command, *options], cwd=folder, stderr=log) as process:

        def ready():
            assert process.poll() is None, (folder / "log").read_text()
            return get(address, "/-/ready")[0] == 200

        try:
            wait_until(ready, what="Prometheus")
            yield Prometheus(address)
        finally:
            process.kill()
