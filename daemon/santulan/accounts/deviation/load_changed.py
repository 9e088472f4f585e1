"""A day's inputs after a few meters have changed: those of its last run, with the entities concerned metered again."""

from collections.abc import Collection
from datetime import date

import polars as pl

from santulan.accounts.deviation.load import block_frequency, point_inputs, with_actuals
from santulan.accounts.engine.account import Account, Frames
from santulan.accounts.engine.settle import fingerprint
from santulan.accounts.metering.load import changed_meters, load_master, metered_alone, metered_day
from santulan.accounts.metering.quality import FLAGGED
from santulan.blocks import Period
from santulan.calc.metering.dependencies import fed_by, points_behind
from santulan.calc.metering.master import Master, on_day
from santulan.kinds.master import SYSTEMS
from santulan.site import Site
from santulan.store import changes, events, runs
from santulan.store.database import Connection


def patched_day(site: Site, account: Account, period: Period) -> Frames | None:
    """Give the same frames as `load_day`, or None if more has changed than some meters' readings and events."""
    day = period.first
    with site.database.snapshot() as connection:
        mark = runs.settled(connection, account.name, period)
        if not (mark and mark.run_id and mark.fingerprint == fingerprint(site, account, period)):
            return None
        since = changes.between(connection, account.depends, day, day, mark.watermark)
        meters = changed_meters([change for change in since if change.kind != events.EVENTS])
        if meters is None or not since:
            return None
        master = load_master(connection)
        changed = master.meters.filter(pl.col("meter").is_in(meters))
        if changed["frequency_reference"].any():  # Its frequency may price every entity.
            return None
        earlier = runs.frames(connection, mark.run_id, runs.INPUT)
        frames = _metered_again(site, connection, master, day, earlier, changed["point"].to_list())
        # With no reference meter, every billed meter has a say in the frequency of the blocks that were not imported.
        imported = earlier["blocks"]["frequency_source"].eq_missing("imported").all()
        if meters and not imported and not on_day(master.meters, day)["frequency_reference"].any():
            frequency = block_frequency(connection, metered_day(site, day, ["block", "reference_millihz"]), day)
            by_row = frames["blocks"].select("block").join(frequency, on="block", how="left", maintain_order="left")
            return {**frames, "blocks": frames["blocks"].with_columns(by_row)}
        return frames


def _metered_again(
    site: Site, connection: Connection, master: Master, day: date, earlier: Frames, changed: list[str]
) -> Frames:
    in_force = on_day(master.points, day)
    ends = fed_by(in_force, changed)
    entities = {*ends["from_party"], *ends["to_party"]} - set(SYSTEMS)
    points = metered_alone(site, connection, master, day, points_behind(in_force, entities)["point"].to_list())
    own = pl.col("entity").is_in(entities)
    book = site.rule_book()
    fresh = point_inputs(connection, master, points, day, book)
    fresh["blocks"] = with_actuals(earlier["blocks"].filter(own), points, book)
    # Drivers' flags are cheap to load, so they are taken afresh for every entity.
    notes = pl.concat([earlier["quality"].filter(~(own | FLAGGED)), fresh.pop("quality").filter(own | FLAGGED)])
    spliced = {name: _splice_entities(earlier[name], rows, entities) for name, rows in fresh.items()}
    return {**earlier, **spliced, "quality": notes.sort(pl.all())}


def _splice_entities(earlier: pl.DataFrame, fresh: pl.DataFrame, entities: Collection[str]) -> pl.DataFrame:
    """These entities' rows from `fresh` and the others' from `earlier`. Both are in order of entity."""
    parts, at = [], 0
    for entity in sorted(entities):
        start, end = _rows_of(earlier, entity)
        parts += [earlier[at:start], fresh[slice(*_rows_of(fresh, entity))]]
        at = end
    return pl.concat([*parts, earlier[at:]], rechunk=True)


def _rows_of(rows: pl.DataFrame, entity: str) -> tuple[int, int]:
    return rows["entity"].search_sorted(entity, "left"), rows["entity"].search_sorted(entity, "right")
