"""The classes of entity beyond the built-in buyers and sellers."""

from collections.abc import Iterable
from dataclasses import replace

from santulan.kinds.model import Kind

# These entities are billed for pooling stations, or share their charge. They have no deviation of their own.
AGENCY, POOLED_GENERATOR = "agency", "pooled-generator"
PARTY_CLASSES = (AGENCY, POOLED_GENERATOR)


def with_classes(kind: Kind, added: Iterable[str]) -> Kind:
    """The same kind, whose `class` column also takes the classes that packs have added."""
    fields = [replace(f, choices=(*f.choices, *added)) if f.header == "class" else f for f in kind.fields]
    return replace(kind, fields=tuple(fields))
