"""The daily account: every block priced. A week is made of seven of these."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Self

import polars as pl

from santulan.accounts.deviation.corrections import CORRECTIONS
from santulan.accounts.deviation.load import load_day
from santulan.accounts.deviation.load_changed import patched_day
from santulan.accounts.deviation.load_corrections import LOAD_CORRECTIONS
from santulan.accounts.engine.account import Account, Frames, NotApplicable, Result
from santulan.accounts.metering.load import METERED
from santulan.blocks import Period
from santulan.calc.deviation.day import gaps, settle_day
from santulan.kinds.inputs import FREQUENCY, GAMING, PRICES, REGIONAL_SIGN_CHANGE, REGISTERS, SCHEDULES
from santulan.kinds.master import ENTITIES
from santulan.kinds.pooling import POOLED_GENERATORS
from santulan.rules.book import RuleBook
from santulan.site import Site
from santulan.store import derived, events, runs
from santulan.store.database import Connection
from santulan.tables import only

DEPENDS = (
    *METERED,
    *(kind.name for kind in (ENTITIES, SCHEDULES, FREQUENCY, PRICES, REGISTERS, REGIONAL_SIGN_CHANGE, GAMING)),
    POOLED_GENERATORS.name,
    events.EVENTS,
)


@dataclass(frozen=True)
class SettledDay:
    """A day's inputs and results, whether stored or just computed."""

    date: date
    inputs: Frames
    results: Frames

    @classmethod
    def stored(cls, site: Site, run: runs.Run) -> Self:
        with site.database.connection() as connection:
            inputs, results = (runs.frames(connection, run.run_id, part) for part in (runs.INPUT, runs.RESULT))
        return cls(run.period.first, inputs, results)

    def priced(self, name: str) -> pl.DataFrame:
        """`blocks`, `reactive` or `reactive_days`: the inputs with their charges beside them."""
        return self.inputs[name].hstack(self.results[name])

    def of(self, entity: str) -> Self:
        """The same day with one entity's rows alone."""

        def part(frames: Frames) -> Frames:
            return {
                name: frame[self._places[name].get(entity, [])] if name in self._places else only(frame, entity)
                for name, frame in frames.items()
            }

        return type(self)(self.date, part(self.inputs), part(self.results))

    @cached_property
    def _places(self) -> dict[str, dict[str, pl.Series]]:
        """Each entity's rows in the inputs that have results beside them. One search serves every entity."""
        places = {}
        for name in self.inputs.keys() & self.results.keys():
            found = self.inputs[name].select("entity").with_row_index().group_by("entity").agg("index")
            places[name] = dict(zip(found["entity"], found["index"], strict=True))
        return places

    @cached_property
    def blocks(self) -> pl.DataFrame:
        return self.priced("blocks")


def _load(site: Site, period: Period) -> Frames:
    try:
        return patched_day(site, DAILY, period) or load_day(site, period)
    except NotApplicable:  # The day's entities may have been withdrawn since it was last settled.
        with site.database.transaction() as connection:
            derived.save_entity_days(connection, period.first, pl.DataFrame(schema={"date": pl.Date}))
        raise


def _compute(inputs: Frames, book: RuleBook, period: Period) -> Result:
    frames = settle_day(inputs, book)
    return Result(gaps=gaps(frames["days"], frames["unpriced"]), frames=frames)


def entity_days(day: SettledDay) -> pl.DataFrame:
    """The rows of the `entity_days` table, but for the sign-change warning."""
    arrays = day.blocks.group_by("entity").agg(
        "frequency_millihz", "schedule_wh", "actual_wh", "deviation_wh", block_paise="total_paise"
    )
    totals = ("date", "entity", "class", "total_paise", "reactive_paise", "sign_violations", "unpriced_blocks")
    return day.results["days"].select(totals).join(arrays, on="entity")


def _publish(site: Site, connection: Connection, period: Period, inputs: Frames, result: Result) -> None:
    if period.last < site.today():  # Today's rows are kept by `live.refresh`.
        derived.save_entity_days(connection, period.first, entity_days(SettledDay(period.first, inputs, result.frames)))


DAILY = Account(
    "daily",
    "Daily deviation account",
    "day",
    DEPENDS,
    _load,
    _compute,
    saved=_publish,
    issued=False,
    corrections=(*CORRECTIONS, *LOAD_CORRECTIONS),
    figures={
        runs.INPUT + "blocks": ("entity", "block", "schedule_wh", "actual_wh", "frequency_millihz"),
        runs.RESULT + "blocks": ("total_paise",),
        runs.RESULT + "days": (
            *("entity", "payable_paise", "receivable_paise", "sign_violations", "sign_change_paise"),
            *("daily_limit_paise", "reactive_paise", "reactive_varh", "total_paise"),
        ),
        runs.RESULT + "shares": ("entity", "block", "share_paise"),
    },
)
