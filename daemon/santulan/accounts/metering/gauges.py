"""The metrics about meters and their blocks."""

from collections.abc import Iterator
from datetime import timedelta
from typing import get_args

from santulan.accounts.engine.subject import Gauge
from santulan.blocks import BLOCK, DAY, block_of, block_start
from santulan.site import Site
from santulan.store import monitoring
from santulan.store.ingest import Cause

# A block is not missing until its meter has had time to deliver it.
DELIVERY = timedelta(minutes=5)


def meter_gauges(site: Site) -> Iterator[Gauge]:
    now = site.now()
    end = block_start(*block_of(now - DELIVERY))
    with site.database.snapshot() as connection:
        fleets = monitoring.fleets(connection, now, now - site.settings.daemon.silent_blocks * BLOCK - DELIVERY)
        blocks = monitoring.completeness(connection, end - DAY, end)
        kept = monitoring.rejected_rows(connection)
    ages = [([f.driver], (now - f.newest_start - BLOCK).total_seconds()) for f in fleets if f.newest_start]
    shares = [([driver], stored / due) for driver, stored, due in blocks if due]
    yield Gauge("meters", "Meters in service.", ["driver"], (([f.driver], f.meters) for f in fleets))
    yield Gauge("meters_silent", "Meters with no sign of life.", ["driver"], (([f.driver], f.silent) for f in fleets))
    yield Gauge("newest_block_age_seconds", "Time since the newest stored block ended.", ["driver"], ages)
    yield Gauge("completeness_ratio", "Blocks stored of those due in the last 24 hours.", ["driver"], shares)
    yield Gauge("rejected_payloads", "Payloads now kept.", ["cause"], (([c], kept.get(c, 0)) for c in get_args(Cause)))
