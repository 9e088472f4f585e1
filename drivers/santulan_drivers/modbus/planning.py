"""Which requests read a profile's registers and records."""

from typing import NamedTuple

from santulan_drivers.modbus.profile import Log, Profile, Quirks, TableName


class Request(NamedTuple):
    address: int
    size: int  # In registers.
    names: tuple[str, ...] = ()
    table: TableName | None = None  # Where it is not the profile's.


def plan_registers(profile: Profile) -> list[Request]:
    """Return the fewest requests that the quirks allow. No value is split: its halves could straddle a carry."""
    requests: list[Request] = []
    parts = profile.live_parts()
    tables = {name: None if part.table == profile.table else part.table for name, part in parts.items()}
    for name in sorted(parts, key=lambda name: (tables[name] or "", parts[name].address)):
        register, table = parts[name], tables[name]
        if requests and requests[-1].table == table:
            last = requests[-1]
            size = register.address + register.width - last.address
            if size <= profile.quirks.max_registers and size - register.width - last.size <= profile.quirks.max_hole:
                requests[-1] = Request(last.address, size, (*last.names, name), table)
                continue
        requests.append(Request(register.address, register.width, (name,), table))
    return requests


def plan_records(log: Log, quirks: Quirks, first: int, written: int) -> Request:
    """As many whole records from number `first` as fit in a request, short of the end of the ring."""
    slot = first % log.depth
    records = min(quirks.max_registers // log.length, log.depth - slot, written - first)
    return Request(log.address + slot * log.length, records * log.length)
