"""Reads a weekly deviation account of the Western Regional Power Committee: its inputs and, apart, its bill."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath

import polars as pl

from santulan.errors import InvalidFile, Problem
from santulan.files.limits import invalid, zip_members
from santulan.files.reader import read_kind
from santulan.files.values.cells import Conventions
from santulan.files.values.rows import typed_rows
from santulan.kinds.classes import with_classes
from santulan.kinds.inputs import PRICE_BLOCKS
from santulan.kinds.master import CLASS, CLASSES
from santulan.kinds.model import BLOCK, DATE, ENTITY, Field, Kind, energy, frequency, money, rate

UNKNOWN = "unknown"
_ENDING = "_DSM-2024_Data.csv"
_CLASSES = Kind("classes", "Each entity's class", ("entity",), (ENTITY, replace(CLASS, choices=(*CLASSES, UNKNOWN))))

_REQUIRED = {
    "Constituents": ENTITY,
    "Date": DATE,
    "Block": BLOCK,
    "Freq(Hz)": frequency(required=False),
    "Schedule (MWH)": energy("schedule"),
    "Actual (MWH)": energy("actual"),
    "DSM Payable (Rs.)": money("payable", signed=True),
    "DSM Receivable (Rs.)": money("receivable", signed=True),
}
_OPTIONAL = {
    "SRAS (MWH)": replace(energy("ancillary"), default=0),
    "Normal Rate (p/Kwh)": rate("normal_rate"),
    "WS Seller Capacity (Mwh)": energy("capacity", signed=False),
    "Gen Variable Charges (p/Kwh)": rate("variable"),
    "Wt. Avg. Hybrid Rate (p/Kwh)": rate("hybrid"),
    "Ref. Rate (p/Kwh)": rate("reference"),
    # Despite its heading this is rupees per MWh, whose hundredths are millipaise per kWh.
    "RE Gen PPA Rate (p/Mwh)": Field("contract", "number", "contract_millipaise", places=2, high=10**6),
    "Wt.Avg. ACP DAM Rate (p/Kwh)": rate("market"),
}
_FIELDS = _REQUIRED | _OPTIONAL
_KEY = ("entity", "date", "block")
_ACCOUNT = Kind("account", "One entity's account", _KEY, tuple(_FIELDS.values()))


@dataclass(frozen=True)
class Account:
    """`blocks` has the stored columns of PRICE_BLOCKS, for the entities that have a class.

    `billed` has entity, date, block and billed_paise (+ receivable) for every entity, the `unclassed` too.
    """

    blocks: pl.DataFrame
    billed: pl.DataFrame
    unclassed: tuple[str, ...]


def read_account(zip_path: Path, classes_path: Path, added_classes: Iterable[str] = ()) -> Account:
    """`added_classes` are those that a pack adds to the built-in classes."""
    classes = _classes(Path(classes_path), added_classes)
    path = Path(zip_path)
    parts = [
        _entity_rows(f"{path.name}: {PurePosixPath(name).name}", content)
        for name, content in zip_members(path)
        if name.endswith(_ENDING)
    ]
    if not any(part.height for part in parts):
        raise invalid(path.name, f"has no rows in a file named like ENTITY{_ENDING}: give WRPC's weekly zip")
    rows = pl.concat(parts)
    for row in rows.filter(~pl.struct(_KEY).is_first_distinct()).head(1).iter_rows(named=True):
        cause = f"repeats {row['entity']}, {row['date']}, block {row['block']}: fetch the account again"
        raise invalid(row["file"], cause, row["row"])
    rows = rows.sort(_KEY).join(classes, "entity", how="left", maintain_order="left")
    contract = pl.col("contract_millipaise")
    renewable = pl.when(contract == 0).then("market_millipaise").otherwise(contract)
    blocks = rows.filter(pl.col("class").is_not_null()).with_columns(
        reference_rate_millipaise=pl.coalesce(
            "variable_millipaise", "hybrid_millipaise", "reference_millipaise", renewable
        ),
        day_ahead_price_millipaise=pl.lit(None, pl.Int64),
        outage=False,
    )
    return Account(
        blocks.select(*PRICE_BLOCKS.schema),
        rows.select(*_KEY, billed_paise=pl.col("receivable_paise") - pl.col("payable_paise")),
        tuple(rows.filter(pl.col("class").is_null())["entity"].unique().sort()),
    )


def _classes(path: Path, added: Iterable[str]) -> pl.DataFrame:
    parsed = read_kind(path, with_classes(_CLASSES, added))
    rows = parsed.rows.unique(("entity", "class"), keep="first", maintain_order=True)
    again = rows.filter(~pl.col("entity").is_first_distinct()).select("row", "entity").rows()
    if again:
        raise InvalidFile(
            [Problem(parsed.file, row, "class", f"gives {e} a second class: keep one") for row, e in again]
        )
    return rows.filter(pl.col("class") != UNKNOWN).select("entity", "class")


def _entity_rows(file: str, content: bytes) -> pl.DataFrame:
    """The printed deviation is not read: it is reversed in some accounts, whose rupees follow actual less schedule."""
    try:
        text = pl.read_csv(content, infer_schema=False, encoding="utf8-lossy", row_index_name="row", row_index_offset=2)
    except pl.exceptions.NoDataError:
        raise invalid(file, "is empty: fetch the account again") from None
    except pl.exceptions.PolarsError:
        raise invalid(file, "is not a sound CSV file: fetch the account again") from None
    if lacking := [header for header in _REQUIRED if header not in text.columns]:
        raise invalid(file, f"has no column {', '.join(lacking)}: give an account under the 2024 regulations", 1)
    labels = {field.header: header for header, field in _FIELDS.items() if header in text.columns}
    cells = text.select(
        pl.col("row").cast(pl.Int64),
        *(pl.col(header).str.strip_chars().replace("", None).alias(name) for name, header in labels.items()),
    ).filter(pl.any_horizontal(pl.col(*labels).is_not_null()))
    parsed = typed_rows(file, _ACCOUNT, cells, Conventions(mark="point"), labels)
    if parsed.problems:
        raise InvalidFile(parsed.problems)
    return parsed.rows.with_columns(file=pl.lit(file))
