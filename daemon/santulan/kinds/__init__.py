"""Every kind of table that `santulan import` stores, by name."""

from santulan.kinds import availability, fund, inputs, master, pooling, transmission
from santulan.kinds.model import Kind

KINDS: dict[str, Kind] = {
    kind.name: kind for module in (master, inputs, pooling, fund, availability, transmission) for kind in module.KINDS
}
