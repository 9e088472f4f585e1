"""The results of the daily deviation account that a release has corrected."""

import polars as pl

from santulan.accounts.engine.corrections import Correction, NamedFrames

_KEY = ["entity", "block"]


def _repriced(before: NamedFrames, after: NamedFrames) -> pl.DataFrame:
    """The inputs of the blocks whose charge differs though their energy and frequency do not."""
    old, new = (
        frames["input/blocks"].with_columns(frames["result/blocks"]["total_paise"]) for frames in (before, after)
    )
    same = [*_KEY, "class", "schedule_wh", "actual_wh", "frequency_millihz"]
    both = new.join(old.select(*same, was_paise="total_paise"), on=same, nulls_equal=True)
    return both.filter(pl.col("total_paise").ne_missing(pl.col("was_paise")))


def _scheduled_infirm(before: NamedFrames, after: NamedFrames) -> bool:
    if "deviation.exceptions.infirm" not in after["result/rules"]["key"]:
        return False
    return not _repriced(before, after).filter(pl.col("class") == "infirm", pl.col("schedule_wh") > 0).is_empty()


CORRECTIONS = (
    Correction(
        "0.2.0",
        "Infirm power with a schedule is priced as a seller's, under regulation 8(8)(3) of CERC's DSM Regulations of "
        "2024. It had been priced as unscheduled infirm power or as start-up drawal.",
        _scheduled_infirm,
    ),
)
