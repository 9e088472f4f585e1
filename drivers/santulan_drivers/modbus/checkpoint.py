"""Baselines of cumulative meters, kept on disk so that a restart loses no energy.

A bus writes its file before it offers blocks to the sink, and the file holds those blocks as well as the baselines
that follow them. Wherever the process dies, the next one neither drops a block nor counts one twice.
"""

import asyncio
import logging
import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

from pydantic import TypeAdapter

from santulan_drivers.modbus.address import Address
from santulan_drivers.modbus.cumulative import CumulativeMeter
from santulan_drivers.modbus.integration import Tally
from santulan_drivers.modbus.meter import PolledMeter
from santulan_drivers.readings import Batch, Reading

log = logging.getLogger(__name__)


class _Kept(NamedTuple):
    tally: Tally
    unsaved: list[Reading]


_FILE = TypeAdapter(dict[str, _Kept])


def _key(meter: CumulativeMeter) -> str:
    return f"{meter.name} {meter.unit} {meter.rows[0].profile} {meter.rows[0].serial}"


class Checkpoint:
    def __init__(self, folder: Path, address: Address) -> None:
        self._path = folder / f"{quote(address.host, safe='')}-{address.port}.json"
        self._kept: dict[str, _Kept] | None = None
        self._written: list[object] = []

    async def restore(self, meters: Sequence[PolledMeter], batch: Batch) -> None:
        """Give meters that have their cursor, but no sample yet, the baseline and blocks that were kept for them."""
        for meter in meters:
            if not isinstance(meter, CumulativeMeter) or meter.tally or not meter.resumed:
                continue
            if self._kept is None:
                self._kept = await asyncio.to_thread(self._read)
            kept, stored = self._kept.pop(_key(meter), None), meter.cursor
            if kept and (stored is None or stored < kept.tally.block.start):  # Else another daemon has read it since.
                meter.tally = kept.tally
                batch.readings += [reading for reading in kept.unsaved if stored is None or reading.start > stored]
            elif kept:  # That daemon never had these. If they were stored after all, a repeat changes nothing.
                batch.readings += kept.unsaved

    async def keep(self, meters: Sequence[PolledMeter], batch: Batch) -> None:
        """Write the file if any meter has opened another block since it was last written."""
        tallies = [(meter, meter.tally) for meter in meters if isinstance(meter, CumulativeMeter) and meter.tally]
        opened: list[object] = [(meter.name, tally.block.start, tally.block.whole) for meter, tally in tallies]
        if not tallies or opened == self._written:
            return
        kept = {
            _key(meter): _Kept(tally, [r for r in batch.readings if r.meter == meter.name and meter.covers(r.start)])
            for meter, tally in tallies
        }
        try:
            await asyncio.to_thread(self._write, _FILE.dump_json(kept))
            self._written = opened
        except OSError as error:
            log.error("Cannot keep baselines in %s, so a restart would leave a gap: %s", self._path, error)

    def _read(self) -> dict[str, _Kept]:
        try:
            return _FILE.validate_json(self._path.read_bytes())
        except FileNotFoundError:
            return {}
        except (OSError, ValueError):
            log.error("The baselines in %s cannot be read; its meters start afresh", self._path)
            return {}

    def _write(self, data: bytes) -> None:
        self._path.parent.mkdir(parents=True, exist_ok=True)
        draft = self._path.with_suffix(".new")
        with draft.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(self._path)
        folder = os.open(self._path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
