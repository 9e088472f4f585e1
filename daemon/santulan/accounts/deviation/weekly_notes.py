"""The notes under a weekly statement: what was not charged, and what the charges rest on."""

from collections.abc import Iterator

import polars as pl

from santulan.accounts.deviation.load_prices import PRICE_DAYS_KEY
from santulan.accounts.deviation.load_reactive import EMBEDDED_KEY
from santulan.accounts.deviation.price_file import FALLBACKS
from santulan.accounts.engine.account import Frames
from santulan.accounts.engine.settle import RULES
from santulan.accounts.metering.quality import UNBILLED
from santulan.rules.book import RuleBook

_SHOWN_NAMES = 8


def weekly_notes(inputs: Frames, book: RuleBook) -> list[str]:
    notes = [*_reactive_notes(inputs, book), *_price_notes(inputs, book)]
    if (unbilled := inputs["quality"].filter(quality=UNBILLED)).height:
        notes.append(f"Energy metered to an entity that was not in force is not billed: {_days(unbilled)}.")
    passed_on = inputs[RULES].filter(key="sign_change.method", value="regional-share").height
    if passed_on and inputs["shares"].is_empty():
        notes.append(
            "There were sign-change violations, but no regional sign-change charge has been imported to share."
        )
    renewable = inputs["days"].filter(pl.col("class").is_in(["solar", "wind"]), pl.col("daily_limit_paise") != 0)
    if renewable.height:
        notes.append(
            "Wind and solar pay the daily-limit charge of clause (ix), because deviation.daily_limit.exempt_classes "
            f"does not exempt them: {_names(renewable['entity'])}."
        )
    if "agencies" in inputs and (stations := inputs["agencies"].join(inputs["days"], on=["entity", "date"])).height:
        notes.append(f"These pooling stations are billed to their coordinating agency: {_names(stations['entity'])}.")
    return notes + source_notes(inputs)


def source_notes(inputs: Frames) -> list[str]:
    packs = inputs[RULES].filter(basis="secondary")["pack"]
    if packs.is_empty():
        return []
    return [
        f"Some of the rules used, in {_names(packs)}, rest on secondary sources and not on the regulation's own text. "
        "`santulan rules show` gives the source of each value."
    ]


def _reactive_notes(inputs: Frames, book: RuleBook) -> Iterator[str]:
    points = inputs["reactive_points"].filter(~pl.col("charged").any().over("point"))["point"]
    if len(points):
        yield f"No reactive charge at points with no reactive data or nominal voltage: {_names(points)}."
    if "embedded" in inputs:
        charged = inputs["embedded"].join(inputs["days"], on=["entity", "date"]).select("entity", "rules_right", "date")
        exempt = [entity for entity, pack, day in charged.rows() if not book.get(pack, EMBEDDED_KEY, day, entity)]
        if exempt:
            yield (
                "No reactive charge for entities that are connected only through another entity, unless a pack sets "
                f"{EMBEDDED_KEY}: {_names(pl.Series(exempt))}."
            )


def _price_notes(inputs: Frames, book: RuleBook) -> Iterator[str]:
    if inputs["borrowed"].height:
        yield f"With no day-ahead price of their own, these days took the last one: {_days(inputs['borrowed'])}."
    if "fallbacks" not in inputs:
        return
    for key, text in FALLBACKS.items():
        if (used := inputs["fallbacks"].filter(key=key)).height:
            yield f"In some blocks of these days, {text}: {_days(used)}."
    earlier = [
        *inputs["borrowed"]["date"],
        *inputs["fallbacks"].filter(key="deviation.last_block_price_stands")["date"],
    ]
    for pack, day in inputs["days"].filter(pl.col("date").is_in(earlier)).select("rules", "date").unique().rows():
        book.get(pack, PRICE_DAYS_KEY, day)  # Loading applied this rule. Asking for it lists it among those used.


def _names(names: pl.Series) -> str:
    names = names.unique().sort()
    more = f" and {len(names) - _SHOWN_NAMES} more" if len(names) > _SHOWN_NAMES else ""
    return ", ".join(names[:_SHOWN_NAMES]) + more


def _days(rows: pl.DataFrame) -> str:
    return ", ".join(map(str, rows["date"].unique().sort()))
