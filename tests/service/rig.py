"""Meters, messages and batches for the daemon's tests. The desk's clock stands at 10:00 on 1 June 2026."""

import asyncio
import json
from contextlib import contextmanager
from datetime import datetime

from paho.mqtt import publish as paho

from santulan.blocks import BLOCK, IST
from santulan.ingest.screening import ReceivedBatch
from santulan.site import Site
from santulan_drivers.readings import Batch, Reading
from santulan_simulators.replay import Replay
from santulan_simulators.source import Block

MIDNIGHT = datetime(2026, 6, 1, tzinfo=IST)


def start(block):
    return MIDNIGHT + (block - 1) * BLOCK


def add_meters(desk, *meters, **columns):
    """Each on a point of its own; by MQTT unless the columns say otherwise."""
    columns = {"driver": "mqtt"} | columns
    desk.load("points", "point,from,to", *(f"{meter},NONE,NONE" for meter in meters))
    rows = (",".join(map(str, [meter, meter, "main", *columns.values()])) for meter in meters)
    desk.load("meters", ",".join(["meter,point,role", *columns]), *rows)


def source(*meters, blocks=96):
    """Every meter and block has a different energy."""
    return Replay(
        {
            meter: [Block(start(n), 1000 * number + n, n, 3, 4, 50_000, 220_000) for n in range(1, blocks + 1)]
            for number, meter in enumerate(meters, 1)
        }
    )


def reading(meter, block, forward_milliwh=1000, **more):
    return Reading(meter, start(block), forward_milliwh, 0)._replace(**more)


def parcel(desk, *readings, driver="mqtt", **more):
    return ReceivedBatch(driver, desk.time, Batch(list(readings), **more))


def message(block, forward_wh=1):
    return json.dumps({"start": start(block).isoformat(), "forward_wh": forward_wh, "reverse_wh": 0})


async def publish(broker, meter, *payloads, retain=False):
    messages = [(f"santulan/meters/{meter}/blocks", payload, 1, retain) for payload in payloads]
    await asyncio.to_thread(paho.multiple, messages, "127.0.0.1", broker.port)


@contextmanager
def reopened(desk):
    """The desk's site as `santulan run` opens it, with the database settings as they now stand."""
    with Site.open(desk.home, actor="daemon", now=lambda: desk.time, check=False) as site:
        yield site
