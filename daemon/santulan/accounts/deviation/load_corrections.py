"""The faults in loading a day's inputs that a release has corrected."""

import polars as pl

from santulan.accounts.engine.corrections import Correction, NamedFrames


def _changed_blocks(before: NamedFrames, after: NamedFrames, column: str) -> pl.DataFrame:
    """The earlier run's blocks in which this input differs from the later run's."""
    later = after["input/blocks"].select("entity", "block", now=column)
    return before["input/blocks"].join(later, on=["entity", "block"]).filter(pl.col(column).ne_missing(pl.col("now")))


def _stale_frequency(before: NamedFrames, after: NamedFrames) -> bool:
    metered = after["input/blocks"].filter(frequency_source="meters")
    changed = _changed_blocks(before, after, "frequency_millihz").filter(
        pl.col("frequency_source").ne_missing("imported")
    )
    return not changed.join(metered, on="block", how="semi").is_empty()


def _skipped_check_meter(before: NamedFrames, after: NamedFrames) -> bool:
    stood_in = (
        frames["input/quality"].filter(quality=role) for frames, role in ((before, "standby"), (after, "check"))
    )
    both = next(stood_in).join(next(stood_in), on=["entity", "point"])
    return not _changed_blocks(before, after, "actual_wh").join(both, on="entity", how="semi").is_empty()


LOAD_CORRECTIONS = (
    Correction(
        "0.2.0",
        "Where the billed meters give the frequency, a reading that was corrected or came late now changes it. "
        "The frequency from the day's first settlement had been kept.",
        _stale_frequency,
    ),
    Correction(
        "0.2.0",
        "Where the main meter has no reading, the check meter is billed before the standby meter. "
        "A standby meter that is a frequency reference had been billed first.",
        _skipped_check_meter,
    ),
)
