"""Refusals: errors that a user can act on, printed without a traceback."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pydantic import ValidationError

SHOWN_PROBLEMS = 20


class Refusal(Exception):
    """Santulan will not do what was asked. The message gives the cause and the remedy."""


@dataclass(frozen=True)
class Problem:
    """One defect in a user's file. `row` is the line or sheet row as an editor numbers it."""

    file: str
    row: int | None
    column: str | None
    cause: str

    def __str__(self) -> str:
        row = "" if self.row is None else f", row {self.row}"
        column = "" if self.column is None else f", column {self.column}"
        return f"{self.file}{row}{column}: {self.cause}"


class InvalidFile(Refusal):
    """A file has defects, so nothing of it is used."""

    def __init__(self, problems: Sequence[Problem]) -> None:
        self.problems = list(problems)
        lines = [str(problem) for problem in self.problems[:SHOWN_PROBLEMS]]
        if len(self.problems) > SHOWN_PROBLEMS:
            lines.append(f"and {len(self.problems) - SHOWN_PROBLEMS} more")
        super().__init__("\n".join(lines))


def describe(error: "ValidationError") -> str:
    """Pydantic's findings as one line that names each key."""
    findings = []
    for item in error.errors():
        cause = "unknown key" if item["type"] == "extra_forbidden" else item["msg"].removeprefix("Value error, ")
        findings.append(": ".join(filter(None, (".".join(map(str, item["loc"])), cause))))
    return "; ".join(findings)
