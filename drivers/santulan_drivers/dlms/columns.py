"""What the columns of a meter's log are, and how each is scaled. Columns are found by OBIS code, never by place."""

from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

from santulan_drivers.dlms.data import Value, decode, decode_rows, obis_text
from santulan_drivers.dlms.session import CLOCK, PROFILE, Session
from santulan_drivers.polled.faults import BadReply

WH, VARH, VOLT, HERTZ = 30, 32, 35, 44
UNITS = {WH: "Wh", VARH: "varh", VOLT: "V", HERTZ: "Hz"}
CLOCK_OBIS = "0.0.1.0.0.255"
_LARGEST_EXPONENT = 12

Number = int | Fraction


class Column(NamedTuple):
    class_id: int
    obis: str
    attribute: int


class Scaler(NamedTuple):
    exponent: int
    unit: int | None  # None for a scaler that the profile gave.


class Term(NamedTuple):
    """One column of a quantity."""

    obis: str
    place: int
    thousandths: Number  # Of the unit, in one count.

    @property
    def is_running_total(self) -> bool:
        return self.obis.split(".")[3] == "8"


class Log(NamedTuple):
    """The shape of one log (a COSEM profile) in a meter."""

    obis: str
    columns: tuple[Column, ...]
    places: Mapping[str, int]  # Of the columns that hold an object's value.
    clock_place: int

    def choose(self, sources: Sequence[str]) -> list[str]:
        """Return the codes of the first source whose columns are all in this log, or none."""
        ways = (source.split("+") for source in sources)
        return next((codes for codes in ways if all(code in self.places for code in codes)), [])

    def terms(self, codes: Sequence[str], scalers: Mapping[str, Scaler], unit: int) -> list[Term]:
        """Raise ValueError for a column whose scale is not sure. No scaler is ever assumed."""
        terms = []
        for code in codes:
            if (scaler := scalers.get(code)) is None:
                raise ValueError(f"the meter gives no scaler for {code}")
            if scaler.unit not in (unit, None):
                raise ValueError(f"the meter gives {code} in unit {scaler.unit}, not in {UNITS[unit]} (unit {unit})")
            power = scaler.exponent + 3
            terms.append(Term(code, self.places[code], 10**power if power >= 0 else Fraction(1, 10**-power)))
        return terms


def total(terms: Iterable[Term], cells: Sequence[Value]) -> Number | None:
    """Sum a quantity's columns in one row, in thousandths. It is None if there is no column, or a cell is no number."""
    found: Number | None = None
    for _, place, thousandths in terms:
        if not isinstance(cell := cells[place], int | Fraction):
            return None
        found = (found or 0) + cell * thousandths
    return found


def rounded(value: Number) -> int:
    """Round half away from zero."""
    if isinstance(value, int):
        return value
    return (2 * abs(value.numerator) + value.denominator) // (2 * value.denominator) * (1 if value >= 0 else -1)


async def read_log_shape(session: Session, obis: str) -> Log | None:
    """Return None if the meter has no such log."""
    data = await session.get_optional_bytes(PROFILE, obis, 3)
    return _log(obis, data) if data and _columns(data) else None


async def read_scalers(
    session: Session, log: Log, wanted: Sequence[str], scaler_logs: Sequence[str], given: Mapping[str, int]
) -> dict[str, Scaler]:
    """Look in the scaler logs, then in the registers themselves, and last among the scalers that the profile gives."""
    found: dict[str, Scaler] = {}
    for obis in scaler_logs:
        if all(code in found for code in wanted):
            break
        if columns := await session.get_optional_bytes(PROFILE, obis, 3):
            found = _scaler_log(columns, await session.get_optional_bytes(PROFILE, obis, 2)) | found
    for code in wanted:
        if code not in found:
            if scaler := _scaler(await session.get_optional(log.columns[log.places[code]].class_id, code, 3)):
                found[code] = scaler
            elif code in given:
                found[code] = Scaler(given[code], None)
    return found


# Meters of one model give the same bytes, so each answer is decoded once for all of them.
@lru_cache(maxsize=256)
def _columns(data: bytes) -> tuple[Column, ...]:
    columns = []
    for entry in listed if isinstance(listed := decode(data), list) else ():
        match entry:
            case [int(class_id), bytes(code), int(attribute), _] if len(code) == 6 and 0 <= class_id <= 0xFFFF:
                columns.append(Column(class_id, obis_text(code), attribute))
            case _:
                raise BadReply("a log's list of columns cannot be read")
    return tuple(columns)


@lru_cache(maxsize=256)
def _log(obis: str, data: bytes) -> Log:
    columns = _columns(data)
    places = {column.obis: place for place, column in reversed(list(enumerate(columns))) if column.attribute == 2}
    clocks = [place for code, place in places.items() if code == CLOCK_OBIS or columns[place].class_id == CLOCK]
    if not clocks:
        raise BadReply(f"the log {obis} has no column for the time")
    return Log(obis, columns, places, min(clocks))


@lru_cache(maxsize=256)
def _scaler_log(columns_data: bytes, rows_data: bytes) -> dict[str, Scaler]:
    """A scaler log has one cell for each of its columns, although the clock may be listed without a cell."""
    columns, rows = list(_columns(columns_data)), [row for row, _ in decode_rows(rows_data)]
    cells = rows if all(map(_scaler, rows)) else rows[-1]  # Some meters give the cells with no row around them.
    if not isinstance(cells, list):
        return {}
    if len(cells) != len(columns):
        columns = [column for column in columns if column.class_id != CLOCK]
    if len(cells) != len(columns):
        return {}
    return {column.obis: scaler for column, cell in zip(columns, cells, strict=True) if (scaler := _scaler(cell))}


def _scaler(cell: Value) -> Scaler | None:
    match cell:
        case [int(exponent), int(unit)] if abs(exponent) <= _LARGEST_EXPONENT:
            return Scaler(exponent, unit)
    return None
