"""Dates, moments and blocks as people write them. A ValueError's text says what is wrong with the cell."""

import re
from collections.abc import Iterable
from datetime import UTC, date, datetime, timedelta, timezone
from decimal import Decimal
from typing import Literal

from santulan.blocks import BLOCK, BLOCK_MINUTES, DAY, FIRST_YEAR, IST, LAST_YEAR, block_start
from santulan.units import nearest

Times = Literal["start", "end"]

_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_EXCEL_EPOCH = date(1899, 12, 30)
_DAY_MINUTES = 24 * 60
_CLOCK = r"([0-9]{1,2})[:.]([0-9]{2})(?::([0-9]{2})(?:\.0+)?)?(?: ?([ap])\.?m\.?)?"
_MOMENT = re.compile(rf"(.{{6,}}?)(?:t|,? ){_CLOCK} ?(?:hrs|ist|(z|utc)|([+-])([0-9]{{2}}):?([0-9]{{2}}))?")
_RANGE = re.compile(rf"{_CLOCK} ?(?:-|to) ?{_CLOCK}")
_NUMERIC_DATE = re.compile(r"([0-9]{1,2})[-/. ]([0-9]{1,2})[-/. ]([0-9]{4}|[0-9]{2})(?![0-9])")
RECORD_MINUTES = 5  # Some meters record three times in a block.
EITHER_END = "may be the start or the end of a block: say which with --times start or --times end"
_NOT_A_DATE = "is not a date: write it like 2025-07-28, or day first like 28-07-2025"


def _plain(text: str) -> str:
    return " ".join(re.sub("[\u2010-\u2015\u2212]", "-", text).lower().split())


def _month(word: str) -> int:
    if word.isdigit():
        return int(word)
    return next((n for n, name in enumerate(_MONTHS, 1) if len(word) >= 3 and name.startswith(word)), 0)


def _day(text: str) -> date:
    text = re.sub(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? |(?<=[0-9])(st|nd|rd|th)\b", "", text)
    if re.fullmatch(r"[3-9][0-9]{4}(\.0+)?", text):
        return _EXCEL_EPOCH + int(text[:5]) * DAY
    parts = re.findall("[0-9]+|[a-z]+", text) if re.fullmatch("[0-9a-z][-0-9a-z/., ]{5,30}", text) else []
    if re.fullmatch("[0-9]{8}", text):
        parts = [text[:4], text[4:6], text[6:]]
    if len(parts) != 3:
        raise ValueError(_NOT_A_DATE)
    if parts[0].isalpha():
        month, day, year = parts
    else:
        day, month, year = parts[::-1] if len(parts[0]) == 4 else parts
    try:
        if len(year) == 2:
            year = ("19" if int(year) >= FIRST_YEAR % 100 else "20") + year
        found = date(int(year), _month(month), int(day))
    except (ValueError, OverflowError):
        raise ValueError(_NOT_A_DATE) from None
    if not FIRST_YEAR <= found.year <= LAST_YEAR:
        raise ValueError(f"is not in the years {FIRST_YEAR} to {LAST_YEAR}: correct the year")
    return found


def _minutes(hour: str, minute: str, second: str | None, half: str | None, step: int = BLOCK_MINUTES) -> int:
    hours = int(hour) % 12 + 12 * (half == "p") if half and int(hour) <= 12 else int(hour)
    minutes = hours * 60 + int(minute)
    if int(minute) > 59 or minutes > _DAY_MINUTES:
        raise ValueError("is not a time of day: write it from 00:00 to 24:00")
    if int(second or 0) or minutes % step:
        raise ValueError(f"is not on a block boundary: use a multiple of {step} minutes")
    return minutes


def parse_moment(text: str, *, until: bool = False, minutes: int = BLOCK_MINUTES) -> datetime:
    """Read a boundary of records this long. With `until`, a date without a time means the end of that day."""
    plain = _plain(text)
    if serial := re.fullmatch(r"([3-9][0-9]{4})[.,]([0-9]*[1-9][0-9]*)", plain):  # Excel: days and a part of a day.
        minute, second = divmod(nearest(Decimal(f"0.{serial[2][:20]}") * _DAY_MINUTES * 60), 60)
        plain = f"{_day(serial[1])} {minute // 60}:{minute % 60:02}:{second:02}"
    found = _MOMENT.fullmatch(plain)
    if not found:
        return (block_start(_day(plain)) + until * DAY).astimezone(UTC)
    zone = UTC if found[6] else IST
    if found[7]:
        offset = timedelta(hours=int(found[8]), minutes=int(found[9]))
        if offset >= DAY or offset % BLOCK:
            raise ValueError("has an unknown time zone: give Indian time")
        zone = timezone(offset if found[7] == "+" else -offset)
    midnight = block_start(_day(found[1])).replace(tzinfo=zone)
    return (midnight + timedelta(minutes=_minutes(found[2], found[3], found[4], found[5], minutes))).astimezone(UTC)


def is_stamp(text: str) -> bool:
    """Say whether a cell has a date and a time of day other than midnight."""
    found = _MOMENT.fullmatch(_plain(text))
    return found is not None and is_date(found[1]) and bool(int(found[2]) or int(found[3]))


def bare_midnight(text: str) -> tuple[str, bool] | None:
    """Give the date of a cell whose time is 00:00 with no zone, and whether it has the seconds that a program adds."""
    found = re.fullmatch(r"(.{6,}?)(?:t|,? )(?:0?0:00(:00(?:\.0+)?)?|12:00(:00)? ?am)", _plain(text))
    return (found[1], bool(found[2] or found[3])) if found else None


def parse_date(text: str) -> date:
    plain = _plain(text)
    if found := _MOMENT.fullmatch(plain):
        if _minutes(found[2], found[3], found[4], found[5]):
            raise ValueError("has a time of day: give the date alone, and the block in its own column")
        plain = found[1]
    return _day(plain)


def is_date(text: str) -> bool:
    try:
        parse_date(text)
    except ValueError:
        return False
    return True


def is_month_first(text: str) -> bool:
    """Say whether a date can only be read with its month first."""
    found = _NUMERIC_DATE.match(text)
    return found is not None and 1 <= int(found[1]) <= 12 < int(found[2]) <= 31


def reads_both_ways(text: str) -> bool:
    found = _NUMERIC_DATE.match(text)
    return found is not None and int(found[1]) != int(found[2]) and max(int(found[1]), int(found[2])) <= 12


def has_short_year(text: str) -> bool:
    """Say whether a date's first figure could be its year, as in 25-07-28."""
    found = _NUMERIC_DATE.match(text)
    return found is not None and len(found[1]) == len(found[3]) == 2 and int(found[1]) != int(found[3]) <= 31


def parse_block(text: str, times: Times | None = None, minutes: int = BLOCK_MINUTES) -> int:
    """A block, or a record of these `minutes`, from its number, its span or, if `times` says which end, one time."""
    plain, last = _plain(text), _DAY_MINUTES // minutes
    if number := re.fullmatch(r"(?:(?:time ?)?block|blk|tb|b)?[ _]?([0-9]{1,4})(?:[.,]0+)?", plain):
        block = int(number[1])
    elif span := _RANGE.fullmatch(plain):
        start, end = (_minutes(span[at], span[at + 1], span[at + 2], span[at + 3], minutes) for at in (1, 5))
        if (end - start) % _DAY_MINUTES != minutes:
            raise ValueError(f"is not one block: a block is {minutes} minutes, like 00:00-00:{minutes:02}")
        block = start // minutes + 1
    elif ":" in plain and (clock := re.fullmatch(_CLOCK, plain)):
        minute = _minutes(clock[1], clock[2], clock[3], clock[4], minutes)
        if times is None:
            raise ValueError(EITHER_END)
        if times == "end" and minute == 0:
            raise ValueError("ends a block of this day or of the day before: write the day's last block as 24:00")
        block = minute // minutes + (times == "start")
    else:
        block = 0
    if not 1 <= block <= last:
        raise ValueError(f"is not a block: write a number from 1 to {last}, or a span like 00:00-00:{minutes:02}")
    return block


def is_span(text: str) -> bool:
    return _RANGE.fullmatch(_plain(text)) is not None


def is_only_a_record(text: str) -> bool:
    """Say whether a label or a time stamp can name a 5-minute record, and cannot name a block."""

    def reads(minutes: int) -> bool:
        try:
            if is_stamp(text):
                parse_moment(text, minutes=minutes)
            else:
                parse_block(text, "start", minutes)
        except ValueError:
            return False
        return True

    return reads(RECORD_MINUTES) and not reads(BLOCK_MINUTES)


def times_shown(labels: Iterable[str]) -> Times | None:
    """Bare times are starts if they open with 00:00, and ends if they reach 24:00."""
    clocks = [
        found.group(1, 2, 4) for label in labels if ":" in label and (found := re.fullmatch(_CLOCK, _plain(label)))
    ]
    if not clocks:
        return None
    hour, minute, half = clocks[0]
    starts = int(minute) == 0 and int(hour) == (12 if half == "a" else 0)
    ends = ("24", "00", None) in clocks
    return None if starts == ends else "start" if starts else "end"
