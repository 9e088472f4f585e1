"""Real MQTT brokers on loopback: Mosquitto, and the embedded one. Both are context managers with a `url`."""

import asyncio
import getpass
import socket
import subprocess
import threading
from concurrent.futures import Future
from pathlib import Path

from santulan_simulators.mqtt.broker import EmbeddedBroker
from tests.support.needs import free_port, program, wait_until

SIZED = {"persistence": "true", "max_queued_messages": 1_000_000}


class Mosquitto:
    """Keeps its port, and its sessions unless told otherwise, over a restart.

    Keywords are lines of mosquitto.conf; None leaves one at Mosquitto's default.
    """

    def __init__(self, folder, **settings):
        self.command, self.folder, self.port = program("mosquitto"), Path(folder), free_port()
        self.url = f"{'mqtts' if 'certfile' in settings else 'mqtt'}://127.0.0.1:{self.port}"
        self.process = None
        self.folder.mkdir(parents=True, exist_ok=True)
        lines = {
            "user": getpass.getuser(),
            "listener": f"{self.port} 127.0.0.1",
            "allow_anonymous": "true",
            "set_tcp_nodelay": "true",
            "persistence_location": f"{self.folder}/",
        }
        text = "".join(f"{key} {value}\n" for key, value in (lines | SIZED | settings).items() if value is not None)
        (self.folder / "mosquitto.conf").write_text(text)

    @property
    def log(self):
        return (self.folder / "mosquitto.log").read_text()

    def start(self):
        with (self.folder / "mosquitto.log").open("a") as log:
            self.process = subprocess.Popen([self.command, "-c", self.folder / "mosquitto.conf"], stderr=log)
        wait_until(self._listening, what="Mosquitto")

    def stop(self, *, kill=False):
        """A killed Mosquitto loses what it has not yet saved."""
        self.process.kill() if kill else self.process.terminate()
        self.process.wait()

    def restart(self, *, kill=False):
        self.stop(kill=kill)
        self.start()

    def _listening(self):
        assert self.process.poll() is None, self.log
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop(kill=True)


class Embedded:
    """The embedded broker on a thread of its own, so that plain and async tests can both use it."""

    def __enter__(self):
        started = Future()
        self._thread = threading.Thread(target=lambda: asyncio.run(self._serve(started)), daemon=True)
        self._thread.start()
        self.port, self.url, self._stop = started.result(60)
        return self

    def __exit__(self, *_):
        self._stop.set_result(None)
        self._thread.join()

    async def _serve(self, started):
        stop = Future()
        async with EmbeddedBroker() as broker:
            started.set_result((broker.port, broker.url, stop))
            await asyncio.wrap_future(stop)
