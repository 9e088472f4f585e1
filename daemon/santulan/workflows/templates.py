"""Describes the columns of any kind for its blank workbook: units, notes and an example."""

from decimal import Decimal

import polars as pl

from santulan.kinds.model import Field, Kind
from santulan.tables import Table
from santulan.units import indian, unscaled

# By the last word of a header: its unit, and a figure of a usual size.
_UNITS = {
    "wh": ("Wh", "12.5"),
    "varh": ("VArh", "1.5"),
    "mwh": ("MWh", "62.5"),
    "mw": ("MW", "250"),
    "kv": ("kV", "220"),
    "hz": ("Hz", "49.98"),
    "rs": ("Rs", "125000.50"),
    "mt": ("tonnes", "90000"),
    "percent": ("%", "9"),
    "rate": ("paise/kWh", "412.5"),
    "price": ("paise/kWh", "412.5"),
    "hours": ("hours", "24"),
    "minutes": ("minutes", "15"),
}
_BY_TYPE = {
    "name": "A name of up to 100 characters, spelt the same in every file.",
    "date": "A date, as 2025-07-28 or 28-07-2025.",
    "block": "The 15-minute block of the Indian day, from 1 to 96.",
    "from": "The first day. A row with a later date takes over from this row.",
    "until": "The last day, which is included. Blank means no end.",
    "flag": "Write yes or no.",
}
# By header: an example, and what the column means. A column that is not here is described by its type and unit.
_COLUMNS = {
    "entity": ("NORTH", ""),
    "meter": ("NORTH-220-M", ""),
    "point": ("NORTH-220", ""),
    "name": ("", "The full name, for people to read."),
    "rules": ("wberc-2020", "A rule pack, from `santulan rules list`."),
    "from": ("GRID", "An entity, GRID or ISTS. Forward energy flows from this party."),
    "to": ("NORTH", "An entity, GRID or ISTS. Forward energy flows to this party."),
    "formula": ("", "Only for a point that is calculated from others, such as (P1) - (P2)."),
    "ct_ratio": ("800", "Primary current over secondary current: 800 for 800/1."),
    "pt_ratio": ("2000", "Primary voltage over secondary voltage: 2000 for 220 kV/110 V."),
    "polarity": ("1", "Write -1 if the meter's forward is the point's reverse, and otherwise 1."),
    "driver": ("file", "How the meter is read."),
    "address": ("", "Where a polled meter is reached, such as gateway.example:502."),
    "unit": ("", "The meter's address on its line."),
    "profile": ("", "The profile of the meter's model."),
    "serial": ("", "The serial number that the meter should report."),
    "collector": ("", "The daemon that reads this meter, where there are several."),
    "loss_percent": ("", "The loss on the line to a remote meter: positive at the `to` end, negative at `from`."),
    "frequency_reference": ("no", "Whether this meter's frequency may stand for the grid's."),
    "frequency_code": ("", "The Hz in one step of a Special Energy Meter's frequency code."),
    "record_minutes": ("15", "The length of the meter's own records: 5 or 15."),
    "forward_wh": ("12.5", "As the meter reports it, before CT and PT."),
    "reverse_wh": ("0", "As the meter reports it, before CT and PT."),
    "voltage_kv": ("221.4", "On the primary side."),
    "estimated": ("no", "An estimated block is billed only once it is approved."),
    "schedule_mwh": ("62.5", "Drawal for a buyer, and injection for the rest."),
    "capacity_mwh": ("", "Available capacity, which wind and solar need."),
    "revision": ("0", "The highest revision counts."),
    "reference": ("UTR0042", ""),
    "statement": ("", "A statement's number, such as deviation/2025-07-28/R0."),
    "week": ("2025-07-28", "The week's Monday."),
    "month": ("2025-07-01", "The month's first day."),
    "received_on": ("2025-08-12", ""),
    "valid_from": ("2025-04-01", ""),
    "valid_to": ("2026-03-31", ""),
    "year_ended": ("2025-03-31", ""),
    "station": ("POOL-1", "The pooling station."),
    "agency": ("AGENCY-1", "The agency that is billed for the station."),
    "generator": ("WIND-1", ""),
    "customer": ("MILL", ""),
    "lc": ("LC-0007", "The bank's number for the letter of credit."),
    "order": ("12 of 2025", "The Commission's order."),
}

DOCUMENT_TEMPLATES = {
    "tariff": """\
# A transmission tariff. Every figure is an example: replace it. docs/transmission.md gives the other keys.
rules = "merc-2016"
method = "average-cpd-ncpd"
from = 2025-04-01

[revenue_requirement_crore]  # Rs crore a year, for each transmission licensee.
TRANSCO = 1200

[users]  # Each user's approved demand, in MW.
NORTH = { approved_mw = 900 }
""",
    "open-access": """\
# A licensee's open-access charges. Every figure is an example: replace it. docs/open-access.md gives the other keys.
licensee = "DISCOM"
from = 2025-04-01

[cost]  # The licensee's cost of power, in paise per kWh.
adopted_paise = 450

[voltages]  # The loss, and the wheeling charge in paise per kWh, at each voltage.
33kV = { loss_percent = 3, wheeling_paise = 10 }

[categories.industrial]  # The category's tariff, in paise per kWh.
adopted_paise = 550
""",
}


def column_guide(kind: Kind) -> Table:
    """Make a table with one row for each of the kind's columns."""
    rows = [
        (f.header, "yes" if f.required else "no", _unit(f)[0], _example(f), " ".join(filter(None, _notes(kind, f))))
        for f in kind.fields
    ]
    frame = pl.DataFrame(rows, schema=["column", "required", "unit", "example", "notes"], orient="row")
    key = ", ".join(field.header for field in kind.fields if field.column in kind.key)
    steps = [
        f"Fill in the sheet {kind.name}, with one row for each {key}. The columns with orange headers are needed.",
        f"Check it with: santulan import {kind.name} FILE --dry-run",
    ]
    return Table("notes", kind.about, frame, notes=steps)


def _unit(field: Field) -> tuple[str, str]:
    return _UNITS.get(field.header.rpartition("_")[2], ("", "")) if field.type == "number" else ("", "")


def _example(field: Field) -> str:
    if field.type == "until":  # An end that is copied from an example would stop the billing on that day.
        return ""
    if field.header == "statement" and field.required:
        return "deviation/2025-07-28/R0"
    if field.header in _COLUMNS:
        return _COLUMNS[field.header][0]
    if field.default is not None:
        return _default(field)
    if field.type == "number":
        return str(min(max(Decimal(_unit(field)[1] or 1), Decimal(field.low)), Decimal(field.high)))
    if field.choices:
        return field.choices[0]
    usual = {"date": "2025-07-28", "from": "2025-04-01", "block": "1", "flag": "no"}
    return usual.get(field.type, field.header.upper() if field.required else "")


def _default(field: Field) -> str:
    if isinstance(field.default, bool):
        return "yes" if field.default else "no"
    if isinstance(field.default, int):
        return f"{unscaled(field.default, field.places).normalize():f}"
    return str(field.default)


def _notes(kind: Kind, field: Field) -> list[str]:
    notes = [_COLUMNS.get(field.header, ("", ""))[1], _BY_TYPE.get(field.type, "")]
    if field.choices:
        notes.append(f"One of: {', '.join(field.choices)}.")
    if field.type == "number":
        shape = f"A number with up to {field.places} decimals" if field.places else "A whole number"
        notes.append(f"{shape}, from {indian(field.low)} to {indian(field.high)}.")
    if field.power:
        notes.append(f"To give average MW instead, rename the column to {field.power}.")
    if other := dict(kind.refers).get(field.column):
        notes.append(f"It must be among the {other} already.")
    if field.default is not None:
        notes.append(f"Blank means {_default(field)}.")
    elif field.column in kind.key and not field.required:
        notes.append({"from": "Blank means always.", "block": "Blank means all."}.get(field.type, ""))
    return notes
