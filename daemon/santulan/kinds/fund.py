"""Inputs of the fund accounts."""

from santulan.kinds.model import Kind

KINDS: tuple[Kind, ...] = ()
