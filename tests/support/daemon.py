"""The daemon under test, in this process or as the real command, and ways to see what it has done."""

import asyncio
import signal
import subprocess
import sys
import time
import urllib.error
import urllib.request
from contextlib import asynccontextmanager
from dataclasses import replace

from prometheus_client.parser import text_string_to_metric_families

from santulan.service.daemon import Daemon
from santulan.workflows.importing import import_files
from santulan_simulators.source import BLOCK
from tests.support.database import query
from tests.support.needs import environment, free_port

_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


async def until(condition, what="the condition", seconds=120):
    """Poll, with the event loop free, until the condition gives something true."""
    deadline = time.monotonic() + seconds
    while not (result := await asyncio.to_thread(condition)):
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        await asyncio.sleep(0.05)
    return result


def get(address, path):
    """The status and body, or (None, "") while nothing listens."""
    try:
        with _DIRECT.open(f"http://{address}{path}", timeout=30) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        with error:
            return error.code, error.read().decode()
    except OSError:
        return None, ""


def scrape(address):
    """Each sample by its name without the prefix, followed by its label values in the order of the labels' names."""
    families = text_string_to_metric_families(get(address, "/metrics")[1])
    return {
        " ".join([sample.name.removeprefix("santulan_"), *(v for _, v in sorted(sample.labels.items()))]): sample.value
        for family in families
        for sample in family.samples
    }


def count(url, table):
    return query(url, f"select count(*) from {table}")[0][0]


def stored(url):
    """Every reading, in the form of `recorded`."""
    columns = (
        "start, forward_milliwh, reverse_milliwh, forward_millivarh, reverse_millivarh, frequency_millihz, voltage_v"
    )
    return sorted(query(url, f"select meter, {columns} from readings join meter_ids using (meter_id)"))


def recorded(source, meters, end=None):
    """The simulators' own record of the blocks that have ended."""
    starts = [source.start + n * BLOCK for n in range(((end or source.end) - source.start) // BLOCK)]
    return sorted((meter, *block) for meter in meters for start in starts if (block := source.block(meter, start)))


def load_files(site, files):
    for kind, path in files.items():
        import_files(site, kind, [path])


def quick_settings(mqtt_url=None, daemon="", mqtt=""):
    """For `desk.configure`: short waits, a free port, and no job unless it is woken."""
    broker = f'[mqtt]\nurl = "{mqtt_url}"\n{mqtt}\n' if mqtt_url else ""
    return (
        f"timeout_seconds = 2\n[modbus]\npoll_seconds = 0.1\n{broker}"
        f'[daemon]\nlisten = "127.0.0.1:0"\njob_seconds = 3600\ninbox_seconds = 0.1\nmetrics_seconds = 1\n{daemon}\n'
    )


@asynccontextmanager
async def running(site, *, ready=True, **changes):
    """A daemon in this process."""
    daemon, stop = Daemon(replace(site, **changes)), asyncio.Event()
    task = asyncio.create_task(daemon.run(stop))
    try:
        await until(lambda: task.done() or daemon.ready or not ready, "the daemon to be ready")
        yield daemon
    finally:
        stop.set()
        await task


class Command:
    """`santulan run`, on the machine's clock. It keeps its port and its log over restarts."""

    def __init__(self, home, name="daemon", **env):
        self.home, self.address, self._log = home, f"127.0.0.1:{free_port()}", home / f"{name}.log"
        self._env = environment(SANTULAN_HTTP_LISTEN=self.address, SANTULAN_NAME=name, **env)
        self.process = None

    @property
    def log(self):
        return self._log.read_text()

    def start(self):
        with self._log.open("a") as log:
            command = [sys.executable, "-m", "santulan", "--home", self.home, "run"]
            self.process = subprocess.Popen(command, env=self._env, stderr=log)

    async def answers(self, path="/readyz", status=200):
        def answered():
            assert self.process.poll() is None, self.log
            return get(self.address, path)[0] == status

        await until(answered, f"{path} to answer {status}")

    async def terminate(self):
        """The exit code after SIGTERM."""
        self.process.send_signal(signal.SIGTERM)
        return await asyncio.to_thread(self.process.wait, 60)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()
