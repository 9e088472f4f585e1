"""What a test needs from the machine. A test that lacks it skips by name; in CI a skip is a failure."""

import os
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]


def program(name):
    """The path of an installed program, or a skip."""
    found = shutil.which(name, path=os.environ.get("PATH", "") + os.pathsep + "/usr/sbin")
    if found is None:
        pytest.skip(f"needs {name}")
    return found


def real_data(*parts):
    """A path under the folder of real despatch-centre files, or a skip."""
    folder = Path(os.environ.get("SANTULAN_REAL_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("needs the real data: set SANTULAN_REAL_DATA")
    return folder.joinpath(*parts)


def free_port():
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        return listener.getsockname()[1]


def wait_until(condition, seconds=60, what="the condition"):
    """Poll another process until the condition gives something true, and return that."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(0.05)
    return result


def environment(**extra):
    """This process's environment without the developer's own Santulan settings."""
    return {k: v for k, v in os.environ.items() if not k.startswith("SANTULAN_")} | extra


def santulan(*args, env=None, cwd=None, code=0):
    """Run the real command, check its exit code, and return the finished process."""
    command = [sys.executable, "-m", "santulan", *map(str, args)]
    done = subprocess.run(command, env=environment(**(env or {})), cwd=cwd, capture_output=True, text=True)
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode == code, done.stderr
    return done
