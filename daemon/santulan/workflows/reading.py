"""Reads any file that `import` takes, with no site and no database."""

import re
from pathlib import Path

import polars as pl

from santulan.calc.open_access.file import OpenAccessFile
from santulan.calc.transmission.tariff_file import TariffFile
from santulan.errors import Refusal
from santulan.files.formats.fictmtrs import read_formulae
from santulan.files.formats.master_dat import read_master
from santulan.files.formats.sem import read_sem
from santulan.files.limits import read_bytes
from santulan.files.monthly import read_monthly
from santulan.files.parsed import Parsed, ReadOptions
from santulan.files.reader import read_file
from santulan.files.toml_file import read_toml
from santulan.kinds import KINDS
from santulan.kinds.classes import with_classes
from santulan.rules.book import RuleBook
from santulan.store.conflicts import as_written
from santulan.workflows.importing import IMPORTS

_DOCUMENTS: dict[str, type[TariffFile | OpenAccessFile]] = {"tariff": TariffFile, "open-access": OpenAccessFile}
_LOCATION = re.compile(rb"[A-Za-z]+-\w+")


def read_rows(
    path: Path, name: str, options: ReadOptions, book: RuleBook, part: str | None = None
) -> tuple[pl.DataFrame, list[str]]:
    """Return a file's rows under the columns of its kind, and the reader's notes.

    A file that holds two kinds gives its main one, unless `part` names the other.
    """
    if name not in IMPORTS:
        raise Refusal(f"{name!r} is not a kind of file: the kinds are {', '.join(IMPORTS)}")
    if name in _DOCUMENTS:
        return pl.json_normalize(read_toml(path, _DOCUMENTS[name]).model_dump(by_alias=True, exclude_none=True)), []
    found = _parts(path, name, options, book)
    part = part or next(iter(found))
    if part not in found:
        raise Refusal(f"{path.name} holds no {part}: it holds {' and '.join(found)}")
    rows = found[part].rows
    columns = [as_written(field, field.column).alias(field.header) for field in KINDS[part].fields]
    return rows.select(*columns, pl.col("^part$")), found[part].notes


def _parts(path: Path, name: str, options: ReadOptions, book: RuleBook) -> dict[str, Parsed]:
    if name == "sem":
        found = read_sem(path, {}, encoding=options.encoding)
        return {"readings": found["readings"], **found}
    if name == "master":
        found = read_master(path, skip_dummies=True, encoding=options.encoding)
        return {"meters": found["meters"], **found}
    if name == "formulae":
        # With no site to ask, every location that the file names is taken to exist.
        named = {match.decode() for match in _LOCATION.findall(read_bytes(path).replace(b"\0", b""))}
        return read_formulae(path, named, encoding=options.encoding)
    if name == "contracted-energy":
        return {name: read_monthly(path, KINDS[name], skip_invalid=False, options=options)}
    kind = with_classes(KINDS[name], book.added_classes()) if name == "entities" else KINDS[name]
    return {name: read_file(path, kind, options=options)}
