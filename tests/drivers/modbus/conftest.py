"""A loop clock that does not count the time for which the machine was busy with something else."""

import asyncio
from types import SimpleNamespace

import pytest

from santulan_drivers.modbus import backoff, polling

_SLICE_SECONDS = 0.005
_STEP_SECONDS = 0.000_001  # So that a task which never waits cannot stop the clock.


@pytest.fixture(autouse=True)
async def idle_clock(monkeypatch):
    """The gateways share the driver's loop, so a short timeout ends only once they have had their chance to answer."""
    loop = asyncio.get_running_loop()
    seconds, select = loop.time(), loop._selector.select

    def counted(timeout):
        nonlocal seconds
        wait = _SLICE_SECONDS if timeout is None else min(timeout, _SLICE_SECONDS)
        ready = select(wait)
        seconds += _STEP_SECONDS + (0 if ready else wait)
        return ready

    monkeypatch.setattr(loop._selector, "select", counted)
    monkeypatch.setattr(loop, "time", lambda: seconds)
    for module in (backoff, polling):
        monkeypatch.setattr(module, "time", SimpleNamespace(monotonic=loop.time))
