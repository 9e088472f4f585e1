"""One live read of a polled meter, as a table for whoever commissions it."""

from santulan.accounts.metering.load import load_master
from santulan.errors import Refusal
from santulan.ingest.collector_setup import polled_meters
from santulan.ingest.collectors import PolledCollector, Probed, collector_class
from santulan.kinds.protocols import PROTOCOLS
from santulan.site import Site
from santulan_drivers.polled.faults import ReadFault
from santulan_drivers.polled.meter import MeterRow


def probe_meter(site: Site, name: str) -> Probed:
    row = _row(site, name)
    collector = collector_class(str(row.driver))
    assert issubclass(collector, PolledCollector)
    try:
        return collector.probe(site, row)
    except (ValueError, ReadFault) as error:
        raise Refusal(f"{name} at {row.address} cannot be read: {error}. Check its address, unit and profile") from None


def _row(site: Site, name: str) -> MeterRow:
    """Find the row in force, or else the last row, because a meter is commissioned before its date."""
    with site.database.snapshot() as connection:
        master = load_master(connection)
    if name not in master.meters["meter"]:
        raise Refusal(f"{name} is not among the meters: correct it, or import meters first")
    rows = [meter for meter, _ in polled_meters(master) if meter.meter == name]
    if not rows:
        polled = " or a ".join(f"{protocol.title} meter" for protocol in PROTOCOLS if protocol.polled)
        raise Refusal(f"{name} is not a {polled}, so it cannot be asked: see `santulan status` for what it has sent")
    return next((row for row in rows if row.covers(site.now())), rows[-1])
