"""A seeded, fictional state: its entities, its flows and the files that describe it."""

from santulan_simulators.state.files import write_site
from santulan_simulators.state.record import Loss, State

__all__ = ["Loss", "State", "write_site"]
