"""The real demo, run once and held, for the tests that look at what it made."""

import subprocess
import sys
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from tests.support.needs import environment, free_port


@dataclass(frozen=True)
class HeldDemo:
    home: Path
    url: str
    address: str
    stdout: str


@contextmanager
def hold_demo(folder, url):
    home, address = folder / "home", f"127.0.0.1:{free_port()}"
    command = [sys.executable, "-m", "santulan", "--home", home, "demo", "--hold"]
    env = environment(SANTULAN_DATABASE_URL=url, SANTULAN_HTTP_LISTEN=address)
    with (
        (folder / "stderr").open("w") as stderr,
        subprocess.Popen(command, env=env, stdout=subprocess.PIPE, stderr=stderr, text=True) as process,
    ):
        try:
            printed = ""
            while "The daemon is serving" not in printed:
                line = process.stdout.readline()
                assert line, (folder / "stderr").read_text()
                printed += line
            yield HeldDemo(home, url, address, printed)
        finally:
            process.terminate()
