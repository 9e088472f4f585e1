"""Inputs of the availability accounts."""

from santulan.kinds.model import Kind

KINDS: tuple[Kind, ...] = ()
