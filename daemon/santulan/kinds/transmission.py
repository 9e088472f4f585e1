"""Inputs of the transmission accounts."""

from santulan.kinds.model import Kind

KINDS: tuple[Kind, ...] = ()
