"""Runs blocking work off the event loop, on threads that cannot hold up the daemon's exit."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import ParamSpec, TypeVar

_P = ParamSpec("_P")
_T = TypeVar("_T")
_NAME = "santulan-work"


async def in_thread(work: Callable[_P, _T], /, *args: _P.args, **kwargs: _P.kwargs) -> _T:
    """Like `asyncio.to_thread`, but cancelling abandons the work, and none waits for a free worker."""
    done: Future[_T] = Future()
    done.set_running_or_notify_cancel()

    def run() -> None:
        try:
            done.set_result(work(*args, **kwargs))
        except Exception as error:
            done.set_exception(error)
        except BaseException as error:  # Polars reports a panic so.
            done.set_exception(RuntimeError(repr(error)))

    threading.Thread(target=run, name=_NAME, daemon=True).start()
    return await asyncio.wrap_future(done)


def busy() -> bool:
    """Say whether any work, abandoned or not, is still running."""
    return any(thread.name == _NAME for thread in threading.enumerate())


async def wait_for(event: asyncio.Event, seconds: float) -> None:
    """Wait until the event is set or the time is up."""
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await event.wait()
