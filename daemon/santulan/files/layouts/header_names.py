"""The ways in which people spell a kind's headers, with or without a unit."""

from functools import lru_cache
from itertools import product

from santulan.files.parsed import ReadOptions
from santulan.files.values.cells import plain_key
from santulan.files.values.measures import UNITS, headers_by_unit, measure_of, own_unit
from santulan.kinds.model import Field, Kind

# Other names in common use, best first. One counts only where the file lacks the proper header.
ALIASES = {
    "block": (
        *("timeblock", "blockno", "blocknumber", "timeblockno", "timeslot", "blk", "blkno", "slot", "timedesc", "time"),
        *("timestamp", "datetime", "dateandtime", "timestampist", "datetimeist"),
    ),
    "date": ("valuedate", "transactiondate", "txndate", "receiptdate", "deliverydate", "scheduledate", "readingdate"),
    "reference": ("utr", "utrno", "utrnumber", "referenceno", "referencenumber", "refno", "chqrefno", "chequeno"),
    "ct_ratio": ("ctr",),
    "pt_ratio": ("ptr", "vtratio"),
    "entity": ("entityname", "entityid", "entitycode"),
    "meter": ("meterid", "meterno"),
    "point": ("pointid",),
    "revision": ("revisionno", "revno", "rev"),
    "frequency_hz": ("frequency", "freqhz", "freq"),
}
# Other names for a figure, which may have its unit before or after it.
_FIGURE_NAMES = {
    "amount_rs": ("amountreceived", "creditamount", "credit", "depositamount", "deposit", "amt"),
    "capacity_mwh": ("availablecapacity", "avc"),
    "declared_mwh": ("declaredcapacity", "dc"),
    "installed_mw": ("installedcapacity",),
    "nominal_kv": ("nominalvoltage", "voltage"),
    "day_ahead_price": ("damprice",),
    "real_time_price": ("rtmprice",),
}


def stem_of(header: str) -> str:
    """A header without its last word, which is usually the unit."""
    return plain_key(header.rpartition("_")[0])


def figure_names(field: Field, forward: str | None) -> list[str]:
    stem = plain_key(field.header) if measure_of(field.header) == "price" else stem_of(field.header)
    names = [stem, *_FIGURE_NAMES.get(field.header, ())]
    if stem in ("forward", "reverse") and forward:
        names.append("import" if (stem == "forward") == (forward == "import") else "export")
    if stem in ("forward", "reverse"):
        sort = "active" if measure_of(field.header) == "energy" else "reactive"
        names += [form.format(name, sort) for name in names for form in ("{0}energy", "{1}{0}", "{1}energy{0}")]
    return names


@lru_cache(maxsize=256)
def _spelt(fields: tuple[Field, ...], forward: str | None) -> dict[str, tuple[str, str]]:
    """Map each spelling, without case or punctuation, to its header and any unit, best first."""
    known = {
        plain_key(name): (name, "" if measure_of(name) == "price" else own_unit(name))
        for field in fields
        for name in (field.header, field.power)
        if name
    }
    figures = [(field, figure_names(field, forward)) for field in fields if headers_by_unit(field)]
    for field, names in figures:
        for (unit, header), name in product(headers_by_unit(field).items(), names):
            for spelling in UNITS[unit].spellings:
                for key in (name + spelling, f"{name}in{spelling}", spelling + name):
                    known.setdefault(key, (header, unit))
    for field in fields:
        for alias in ALIASES.get(field.header, ()):
            known.setdefault(alias, (field.header, ""))
    for field, names in figures:
        for name in names:
            known.setdefault(name, (field.header, ""))
    return known


def spellings(kind: Kind, options: ReadOptions) -> dict[str, str]:
    """Map each spelling, without case or punctuation, to its header, best first."""
    return {key: name for key, (name, _) in _spelt(tuple(kind.fields), options.forward).items()}


def header_units(kind: Kind, options: ReadOptions) -> dict[str, str]:
    """Return the unit that each spelling states, by its `plain_key`."""
    return {key: unit for key, (_, unit) in _spelt(tuple(kind.fields), options.forward).items() if unit}
