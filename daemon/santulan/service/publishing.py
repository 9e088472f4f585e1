"""Writes issued statements' files in a child process, so that minutes of writing cannot slow the collection."""

import os
import signal
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress

from santulan.errors import Refusal
from santulan.site import Site
from santulan.workflows.publish import unpublished

_NICENESS = 10
_POLL_SECONDS = 0.1


def publish_in_child(site: Site, stopping: Callable[[], bool]) -> None:
    if not unpublished(site):
        return
    url = site.settings.database.url
    environment = os.environ | ({"SANTULAN_DATABASE_URL": url.get_secret_value()} if url else {})
    # -P keeps the working folder, into which others may drop files, off the import path.
    command = [sys.executable, "-P", "-m", "santulan", "--home", str(site.home), "publish"]
    with subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as child:
        with suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, child.pid, _NICENESS)
        while not stopping():
            with suppress(subprocess.TimeoutExpired):
                _, errors = child.communicate(timeout=_POLL_SECONDS)
                if child.returncode:
                    raise Refusal(errors.decode(errors="replace").strip() or f"exit status {child.returncode}")
                return
        child.send_signal(signal.SIGINT)
        try:
            child.communicate(timeout=5 * _POLL_SECONDS)
        except subprocess.TimeoutExpired:
            child.kill()
