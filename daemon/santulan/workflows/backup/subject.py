"""Declares the metrics about backups."""

import math
from collections.abc import Iterator

from santulan.accounts.engine.subject import Gauge, Subject
from santulan.site import Site
from santulan.store import backups


def backup_gauges(site: Site) -> Iterator[Gauge]:
    """Give a site that has no backup an infinite age, so that the same alert covers it."""
    with site.database.connection() as connection:
        moments = backups.newest(connection)
    age, verified_age = ((site.now() - moment).total_seconds() if moment else math.inf for moment in moments)
    yield Gauge("backup_age_seconds", "Age of the newest good backup.", [], [([], age)])
    yield Gauge("verified_backup_age_seconds", "Age of the newest backup that was verified.", [], [([], verified_age)])


SUBJECT = Subject(gauges={"backups": backup_gauges})
