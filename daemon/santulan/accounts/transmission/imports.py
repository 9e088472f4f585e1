"""How the transmission inputs are read and checked."""

from collections.abc import Iterator
from datetime import UTC, date
from decimal import Decimal
from pathlib import Path

import polars as pl
from pydantic_core import to_json

from santulan.accounts.engine.import_steps import Importing, Steps
from santulan.accounts.transmission.load_files import site_pack
from santulan.blocks import DAY, block_start
from santulan.calc.open_access.capacity import below_minimum
from santulan.calc.open_access.file import OpenAccessFile
from santulan.calc.open_access.surcharge import Surcharges, surcharge_tables
from santulan.calc.transmission.fields import Dated
from santulan.calc.transmission.tariff import Tariff
from santulan.calc.transmission.tariff_file import TariffFile
from santulan.calc.transmission.tariff_tables import tariff_tables
from santulan.errors import Problem
from santulan.files.limits import invalid
from santulan.files.monthly import read_monthly
from santulan.files.parsed import Parsed
from santulan.files.toml_file import naming, read_toml
from santulan.kinds.master import ENTITIES
from santulan.kinds.model import Kind
from santulan.kinds.transmission import CONTRACTED_ENERGY, OPEN_ACCESS, REGIONAL_ENERGY, TARIFF
from santulan.store import inputs

Read = Iterator[tuple[Kind, Parsed]]


def _first_day(path: Path, file: Dated) -> date:
    if file.first is None:
        raise invalid(path.name, "has no first day: add one at the top, like from = 2025-04-01")
    return file.first


def _plain(value: object) -> object:
    """Without trailing zeros, so that a file which is only laid out otherwise counts as a repeat."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return f"{value.normalize():f}" if isinstance(value, Decimal) else value


def _whole(path: Path, kind: Kind, file: Dated, notes: list[str], **key: str) -> tuple[Kind, Parsed]:
    document = to_json(_plain(file.model_dump(exclude_defaults=True))).decode()
    row = {**key, "valid_from": block_start(_first_day(path, file)).astimezone(UTC), "document": document, "row": 1}
    return kind, Parsed(path.name, pl.DataFrame([row], kind.schema | {"row": pl.Int64()}), notes=notes)


def _read_tariff(work: Importing, path: Path) -> Read:
    file = read_toml(path, TariffFile)
    day = _first_day(path, file)
    with naming(path):  # Whatever would stop a bill stops the import.
        tariff_tables(Tariff(file, work.site.rule_book(), file.rules or site_pack(work.site), day))
    unknown = sorted(set(file.users) - set(inputs.names(work.connection, ENTITIES)))
    note = f"these users are not among the entities, so their demand cannot be metered: {', '.join(unknown)}"
    yield _whole(path, TARIFF, file, [note] if unknown else [])


def _read_open_access(work: Importing, path: Path) -> Read:
    file = read_toml(path, OpenAccessFile)
    day = _first_day(path, file)
    with naming(path):
        rates = Surcharges(file, work.site.rule_book(), day)
        surcharge_tables(rates)
    for name in sorted(set(file.customers) - set(inputs.names(work.connection, ENTITIES))):
        raise invalid(path.name, f"customers.{name}: is not among the entities: correct it, or import entities first")
    notes = [note for name in sorted(file.customers) for note in below_minimum(rates, name, day)]
    yield _whole(path, OPEN_ACCESS, file, notes, licensee=file.licensee)


def _read_contracts(work: Importing, path: Path) -> Read:
    yield CONTRACTED_ENERGY, read_monthly(path, CONTRACTED_ENERGY, skip_invalid=work.skip_invalid, options=work.options)


def _overlaps(work: Importing, parsed: Parsed) -> Iterator[Problem]:
    """Two regional figures for one day would count its import twice."""
    lengths = dict(inputs.current(work.connection, REGIONAL_ENERGY).select("date", "days").iter_rows())
    offered = dict(parsed.rows.unique("date", keep="first").select("date", "days").iter_rows())
    lengths = lengths | offered if work.reason else offered | lengths
    for row, first, days in parsed.rows.select("row", "date", "days").iter_rows():
        for other in (first + n * DAY for n in range(-6, days) if n):
            if other in lengths and other + lengths[other] * DAY > first:
                cause = f"overlaps the figure from {other}: correct its date, or shorten one of them under days"
                yield Problem(parsed.file, row, "date", cause)


STEPS: dict[str, Steps] = {
    TARIFF.name: Steps(_read_tariff),
    OPEN_ACCESS.name: Steps(_read_open_access),
    CONTRACTED_ENERGY.name: Steps(_read_contracts),
    REGIONAL_ENERGY.name: Steps(check=_overlaps),
}
