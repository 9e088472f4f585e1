"""Group commit: the batches of many buses reach the sink in one call."""

import asyncio
from collections import deque

from santulan_drivers.readings import Batch, Sink

_READINGS_A_CALL = 20_000


class Saver:
    """One call to the sink is in flight at a time; the batches that arrive meanwhile go together in the next."""

    def __init__(self, sink: Sink, driver: str = "modbus") -> None:
        self._sink, self._driver = sink, driver
        self._waiting: deque[tuple[Batch, asyncio.Future[None]]] = deque()
        self._task: asyncio.Task[None] | None = None

    async def save(self, batch: Batch) -> None:
        """Return once the batch is durable, or raise what the sink raised."""
        saved = asyncio.get_running_loop().create_future()
        self._waiting.append((batch, saved))
        if self._task is None or self._task.done():
            self._task = asyncio.create_task(self._drain())
        await saved

    async def close(self) -> None:
        self._waiting.clear()
        if self._task:
            self._task.cancel()
            await asyncio.wait([self._task])

    async def _drain(self) -> None:
        while self._waiting:
            whole, waiters, size = Batch(), [], 0
            while self._waiting and size < _READINGS_A_CALL:
                batch, saved = self._waiting.popleft()
                whole.extend(batch)
                size += batch.size
                waiters.append(saved)
            failure = None
            try:
                await self._sink.save(self._driver, whole)
            except Exception as error:
                failure = error
            for saved in waiters:
                if not saved.done():
                    saved.set_exception(failure) if failure else saved.set_result(None)
