"""Lets one line of baselines stand for each cumulative meter, when two daemons have counted on from the same one.

Each shares out a missed boundary in its own way, so some blocks of the one and some of the other would not add up to
the counters. The first to be committed goes on, and the other daemon is told to count on from that.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from santulan.blocks import BLOCK_MINUTES
from santulan.ingest.screening import ReceivedBatch, kept_readings
from santulan.store import ingest
from santulan.store.database import Connection
from santulan.store.ingest import Rejection, StoredBaseline
from santulan_drivers.readings import Device

_REASON = "counted from a baseline that no longer stands: the same energy is counted from the one that does"


@dataclass
class Advanced:
    parcels: list[ReceivedBatch] = field(default_factory=list)  # With the storable blocks among their readings.
    rejections: list[Rejection] = field(default_factory=list)
    rejected_readings: int = 0
    overtaken: set[Device] = field(default_factory=set)  # Those whose last baseline here is not the stored one.


def advance(connection: Connection, parcels: Sequence[ReceivedBatch]) -> Advanced:
    """Store each baseline that follows the stored one. The caller stores the parcels in the same transaction."""
    offered = {baseline.device: baseline.state for parcel in parcels for baseline in parcel.batch.baselines}
    if not offered:
        return Advanced(list(parcels))
    ingest.lock_baselines(connection)
    standing = ingest.baselines(connection, {device.meter for device in offered})
    advanced, moved = Advanced(), {}
    for parcel in parcels:
        readings = list(parcel.batch.readings)
        for device, follows, state, first_start, counted in parcel.batch.baselines:
            key = device.meter, device.identity
            closed = [block.lasting(BLOCK_MINUTES) for block in counted]  # Whatever records the meter is declared with.
            if key not in standing or standing[key].state == follows:
                standing[key] = moved[key] = StoredBaseline(state, first_start)
                readings += closed
                continue
            # An earlier block is a repeat or a conflict, or fills a gap. A later one would be counted twice.
            readings += [reading for reading in closed if reading.start < standing[key].first_start]
            later = [reading for reading in closed if reading.start >= standing[key].first_start]
            advanced.rejections += kept_readings(parcel, later, _REASON, "overtaken")
            advanced.rejected_readings += len(later)
        advanced.parcels.append(parcel._replace(batch=replace(parcel.batch, readings=readings, baselines=[])))
    if moved:
        ingest.save_baselines(connection, moved)
    advanced.overtaken = {device for device, state in offered.items() if standing[device].state != state}
    return advanced
