"""Handles statements that were issued with a wrong result, which a later release has corrected.

The issued statement stays as it is. `recompute` names the correction and does not report damage, and the next draft
is a revision that gives the correction as its reason. To declare a correction, add it to the `corrections` of the
`Account` whose figures it changes.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import polars as pl

# A run's frames by their stored names, such as "input/blocks", "result/days" and "table/weekly".
NamedFrames = Mapping[str, pl.DataFrame]


@dataclass(frozen=True)
class Correction:
    """`reason` is a sentence for the entity that receives the revision.

    `explains` is given the frames of an earlier release's run and of this release's, when their figures differ.
    It says whether this correction can be the cause, so keep it as narrow as the fault was.
    """

    release: str
    reason: str
    explains: Callable[[NamedFrames, NamedFrames], bool]

    def __str__(self) -> str:
        return f"Corrected in release {self.release}: {self.reason}"

    def came_after(self, release: str) -> bool:
        return [*map(int, self.release.split("."))] > [*map(int, release.split("."))]
