"""The metrics about the entities' deviation and charges."""

from collections.abc import Iterator
from datetime import timedelta

from santulan.accounts.engine.subject import Gauge
from santulan.blocks import BLOCK, BLOCKS_PER_HOUR, DAY, block_of, block_start
from santulan.site import Site
from santulan.store import monitoring

# How far back "the latest block" may lie, and how far back unpriced blocks are counted.
RECENT = timedelta(hours=1)
UNPRICED_DAYS = 35


def _scaled(count: int | None, per_unit: int) -> float | None:
    return None if count is None else count / per_unit


def entity_gauges(site: Site) -> Iterator[Gauge]:
    today, end = site.today(), block_start(*block_of(site.now()))
    with site.database.snapshot() as connection:
        days = monitoring.entity_days(connection, today - DAY, today)
        blocks = monitoring.entity_blocks(connection, end - RECENT, end - BLOCK)
        unpriced = monitoring.unpriced_blocks(connection, today - UNPRICED_DAYS * DAY, today)
    names = {today: "today", today - DAY: "yesterday"}
    earlier = [count for day, count in unpriced.items() if day not in names]
    counts = [([name], unpriced.get(day)) for day, name in names.items()] + [
        (["earlier"], sum(earlier) if earlier else None)
    ]
    watts = {block.entity: block.deviation_wh * BLOCKS_PER_HOUR for block in blocks if block.deviation_wh is not None}
    hertz = [block.frequency_millihz / 1000 for block in blocks if block.frequency_millihz is not None]
    charges = [([day.entity, names[day.date]], _scaled(day.total_paise, 100)) for day in days]
    left = [([day.entity], day.blocks_to_violation) for day in days if day.date == today]
    yield Gauge("unpriced_blocks", "Entities' blocks that lack an input.", ["day"], counts)
    yield Gauge("frequency_hertz", "Grid frequency in the latest block.", [], (([], value) for value in hertz[-1:]))
    yield Gauge(
        "entity_deviation_watts",
        "Mean deviation in the latest block.",
        ["entity"],
        (([e], w) for e, w in watts.items()),
    )
    yield Gauge(
        "entity_charge_rupees", "The day's charges; positive when the entity receives.", ["entity", "day"], charges
    )
    yield Gauge("entity_blocks_to_violation", "Further blocks that may deviate the same way.", ["entity"], left)
