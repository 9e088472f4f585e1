"""A bounded folder in which batches wait, fsynced, while the database cannot take them.

Each write is one file, which appears whole or not at all: a CRC-32, then deflated JSON. Its ending is the format's
version. A file with anything that version 1 lacks ends in `.v1x`, which a version 1 daemon refuses.
Daemons may share the folder, because storing a file twice changes nothing.
"""

import base64
import errno
import json
import logging
import os
import threading
import time
import zlib
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import date, datetime
from itertools import islice
from pathlib import Path
from typing import Any

from santulan.errors import Refusal
from santulan.ingest.screening import ReceivedBatch
from santulan_drivers.readings import (
    Baseline,
    Batch,
    Device,
    Event,
    MidnightRegisters,
    Reading,
    Rejected,
    Totals,
    reading_type,
)

VERSION = 1
DAMAGED = "damaged"
_ENDINGS, _DRAFT = (f".v{VERSION}", f".v{VERSION}x"), ".draft"
_DISK_BLOCK_BYTES = 4096
_ABANDONED_SECONDS = 3600
_FILES_AT_ONCE = 2000
_UNREADABLE = (errno.EIO, errno.EBADMSG, errno.EACCES)  # Faults of one file, which waiting will not fix.

log = logging.getLogger(__name__)


class SpoolFull(Exception):
    """The spool is at its limit, or its disk will take no more."""


class Spool:
    """Holds batches on disk. Its calls block, and are safe for one writing thread and one draining thread."""

    def __init__(self, folder: Path, limit_bytes: int) -> None:
        self.folder, self.limit_bytes = folder, limit_bytes
        self.size_bytes = self.damaged_files = 0
        self._files: dict[str, int] = {}  # Name and size on disk, oldest first.
        self._last = 0
        self._lock = threading.Lock()
        folder.mkdir(parents=True, exist_ok=True)
        _sync(folder.parent)
        if newer := next((path for path in folder.glob("*.v*") if path.suffix not in _ENDINGS), None):
            raise Refusal(f"{newer}: another version of Santulan spooled this: run that one until the spool is empty")
        self.scan()

    def scan(self) -> None:
        """List the folder again, because an earlier daemon or another running daemon may have left files."""
        with self._lock:
            files = {}
            for path in sorted(self.folder.iterdir()):
                with suppress(FileNotFoundError):
                    if path.suffix in _ENDINGS:
                        files[path.name] = _size_on_disk(path.stat().st_size)
                    elif path.suffix == _DRAFT and time.time() - path.stat().st_mtime > _ABANDONED_SECONDS:
                        path.unlink()  # It was never acknowledged.
            self._files, self.size_bytes = files, sum(files.values())
            self._last = max((int(name[:20]) for name in files if name[:20].isdecimal()), default=self._last)
            self.damaged_files = sum(1 for _ in self.folder.glob(f"{DAMAGED}/*"))

    def append(self, parcels: Sequence[ReceivedBatch]) -> None:
        """Write the batches, and return once they would survive a power cut."""
        body = zlib.compress(json.dumps([_encode_batch(received) for received in parcels]).encode(), 1)
        extended = any(_is_extended(received.batch) for received in parcels)
        data = zlib.crc32(body).to_bytes(4) + body
        with self._lock:
            if self.size_bytes + _size_on_disk(len(data)) > self.limit_bytes:
                raise SpoolFull(f"the spool is at its limit of {self.limit_bytes >> 20} MiB")
            self._last = max(self._last + 1, time.time_ns())
            path = self.folder / f"{self._last:020}-{os.getpid()}{_ENDINGS[extended]}"
            try:
                _write(path, data)
            except OSError as error:
                raise SpoolFull(f"the spool in {self.folder} cannot be written: {error.strerror}") from None
            self._files[path.name] = _size_on_disk(len(data))
            self.size_bytes += self._files[path.name]

    def oldest(self, most_items: int) -> tuple[list[str], list[ReceivedBatch]]:
        """Read the oldest files. The caller removes them by name once their batches are stored."""
        with self._lock:
            candidates = list(islice(self._files, _FILES_AT_ONCE))
        names, batches, items = [], [], 0
        for name in candidates:
            names.append(name)
            batches += (held := self._read(self.folder / name))
            if (items := items + sum(received.size for received in held)) >= most_items:
                break
        return names, batches

    def newest(self) -> str | None:
        with self._lock:
            return next(reversed(self._files), None)

    def holds(self, name: str) -> bool:
        return name in self._files

    def remove(self, names: Iterable[str]) -> None:
        for name in names:
            with self._lock:
                (self.folder / name).unlink(missing_ok=True)
                self.size_bytes -= self._files.pop(name, 0)

    def _read(self, path: Path) -> list[ReceivedBatch]:
        try:
            data = path.read_bytes()
            if zlib.crc32(data[4:]).to_bytes(4) == data[:4]:
                return [_decode_batch(*plain) for plain in json.loads(zlib.decompress(data[4:]))]
        except FileNotFoundError:
            return []
        except OSError as error:
            if error.errno not in _UNREADABLE:
                raise
        except (ValueError, TypeError, zlib.error):
            pass
        (self.folder / DAMAGED).mkdir(exist_ok=True)
        kept = path.replace(self.folder / DAMAGED / path.name)
        self.damaged_files += 1
        log.error("%s is damaged and was set aside: look for gaps, and have the meters send them again", kept)
        return []


def _size_on_disk(size: int) -> int:
    return (size // _DISK_BLOCK_BYTES + 1) * _DISK_BLOCK_BYTES


def _write(path: Path, data: bytes) -> None:
    draft = path.with_suffix(_DRAFT)
    try:
        with draft.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    _sync(path.parent)


def _sync(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _is_extended(batch: Batch) -> bool:
    return bool(batch.registers or batch.totals or set(map(type, batch.readings)) - {Reading})


def _encode_batch(received: ReceivedBatch) -> list[Any]:
    driver, received_at, batch = received
    rejected = [r._replace(payload=base64.b64encode(r.payload).decode()) for r in batch.rejected]  # type: ignore[arg-type]
    events = [(meter, at.isoformat(), kind, detail) for meter, at, kind, detail in batch.events]
    baselines = [(*b[:3], b.first_start.isoformat(), _encode_readings(b.closed)) for b in batch.baselines]
    plain = [
        driver,
        received_at.isoformat(),
        batch.retained,
        _encode_readings(batch.readings),
        rejected,
        events,
        baselines,
    ]
    if _is_extended(batch):
        payloads = list(dict.fromkeys(sent.payload for sent in batch.totals))  # One message may hold many totals.
        places = {payload: place for place, payload in enumerate(payloads)}
        plain += [
            [(reading.minutes, reading.stamped_at_end) for reading in batch.readings],
            [(meter, day.isoformat(), *values) for meter, day, *values in batch.registers],
            [(sent.meter, sent.at.isoformat(), *sent[2:-1], places[sent.payload]) for sent in batch.totals],
            [base64.b64encode(payload).decode() for payload in payloads],
        ]
    return plain


def _encode_readings(readings: list[Reading]) -> list[Any]:
    return [(meter, start.isoformat(), *values) for meter, start, *values in readings]


def _decode_batch(driver: str, received_at: str, retained: bool, *lists: Any) -> ReceivedBatch:
    moment, (readings, rejected, events, baselines, *extension) = datetime.fromisoformat, lists
    batch = Batch(
        _decode_readings(readings),
        [Rejected(meter, origin, base64.b64decode(payload), reason) for meter, origin, payload, reason in rejected],
        [Event(meter, moment(at), kind, detail) for meter, at, kind, detail in events],
        retained,
        [
            Baseline(Device(*device), follows, state, moment(first_start), _decode_readings(closed))
            for device, follows, state, first_start, closed in baselines
        ],
    )
    if extension:
        _decode_extension(batch, *extension)
    return ReceivedBatch(driver, moment(received_at), batch)


def _decode_extension(batch: Batch, lengths: Any, registers: Any, totals: Any, encoded: Any) -> None:
    payloads = list(map(base64.b64decode, encoded))
    batch.readings = [reading_type(*length)._make(r) for length, r in zip(lengths, batch.readings, strict=True)]
    batch.registers = [MidnightRegisters(meter, date.fromisoformat(day), *values) for meter, day, *values in registers]
    batch.totals = [
        Totals._make((meter, datetime.fromisoformat(at), identity, *map(tuple, numbers), origin, payloads[place]))
        for meter, at, identity, *numbers, origin, place in totals
    ]


def _decode_readings(plain: Any) -> list[Reading]:
    return [Reading(meter, datetime.fromisoformat(start), *values) for meter, start, *values in plain]
