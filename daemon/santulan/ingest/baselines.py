"""Keeps one sequence of baselines for each cumulative meter, when two daemons have counted from the same baseline.

Each daemon shares out a missed boundary in its own way, so a mixture of the two daemons' blocks would not add up to
the counters. The baseline that is committed first remains in force, and the other daemon must count from it.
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
    overtaken: set[Device] = field(default_factory=set)  # Devices whose last offered baseline was not stored.


def advance(connection: Connection, parcels: Sequence[ReceivedBatch]) -> Advanced:
    """Store each baseline that follows the stored one. The caller stores the batches in the same transaction."""
    offered = {baseline.device: baseline.state for received in parcels for baseline in received.batch.baselines}
    if not offered:
        return Advanced(list(parcels))
    ingest.lock_baselines(connection)
    in_force = ingest.baselines(connection, {device.meter for device in offered})
    advanced, moved = Advanced(), {}
    for received in parcels:
        readings = list(received.batch.readings)
        for device, follows, state, first_start, counted in received.batch.baselines:
            key = device.meter, device.identity
            closed = [block.lasting(BLOCK_MINUTES) for block in counted]  # Whatever records the meter is declared with.
            if key not in in_force or in_force[key].state == follows:
                in_force[key] = moved[key] = StoredBaseline(state, first_start)
                readings += closed
                continue
            # An earlier block is a repeat or a conflict, or fills a gap. A later one would be counted twice.
            readings += [reading for reading in closed if reading.start < in_force[key].first_start]
            later = [reading for reading in closed if reading.start >= in_force[key].first_start]
            advanced.rejections += kept_readings(received, later, _REASON, "overtaken")
            advanced.rejected_readings += len(later)
        advanced.parcels.append(received._replace(batch=replace(received.batch, readings=readings, baselines=[])))
    if moved:
        ingest.save_baselines(connection, moved)
    advanced.overtaken = {device for device, state in offered.items() if in_force[device].state != state}
    return advanced
