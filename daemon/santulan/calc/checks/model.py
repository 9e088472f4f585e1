"""What a check before issue reports."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import date

from santulan.units import indian, rupees


@dataclass(frozen=True)
class Check:
    """One doubt about a draft. `name` is the kind of check, and `subject` is the entity, meter or price in doubt.

    `entities` are the parties whose bills it bears on; it is empty if the doubt is about the whole state.
    `stake_paise` is a size to rank by, and is None where no rupees can be put on the doubt.
    A check that is not `open` is only a note: it is listed, but it does not stop a strict issue.
    """

    name: str
    subject: str
    first_day: date
    last_day: date
    stake_paise: int | None
    detail: str
    action: str
    entities: tuple[str, ...] = ()
    open: bool = True

    def __str__(self) -> str:
        days = str(self.first_day) if self.first_day == self.last_day else f"{self.first_day} to {self.last_day}"
        stake = "" if self.stake_paise is None else f", Rs {indian(rupees(self.stake_paise))} at stake"
        return f"{self.subject}, {days}{stake} [{self.name}]: {self.detail}. {self.action}."


def count_days(days: Collection[date]) -> str:
    """Begin a sentence about several days, of which the worst is then described."""
    return f"On {len(days)} days. " if len(days) > 1 else ""


def worth_paise(energy_wh: int, rate_millipaise: int | None) -> int | None:
    return None if rate_millipaise is None else energy_wh * rate_millipaise // 10**6
