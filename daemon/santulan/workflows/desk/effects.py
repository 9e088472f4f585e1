"""What an action at the desk is, and what it reports."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from santulan.site import Site
from santulan.store.proposals import Proposal
from santulan.tables import Table


@dataclass(frozen=True)
class Effect:
    """All but the `outcome` must be the same each time, for as long as the data is the same.

    `basis` stands for anything else that the approval depends on, though it is not shown.
    """

    outcome: str
    summary: Sequence[str] = ()
    tables: Sequence[Table] = ()
    warnings: Sequence[str] = ()
    basis: str = ""


@dataclass(frozen=True)
class Action:
    """`do` is called twice in a transaction: once to be shown and undone, and once to be kept.

    `prepare` comes before it, outside the transaction, so that slow calculations are kept.
    """

    do: Callable[[Site, Proposal], Effect]
    prepare: Callable[[Site, Proposal], object] = lambda site, proposal: None


def acting(site: Site, proposal: Proposal) -> Site:
    """The site, with both people of a proposal as its actor."""
    verb = "approved" if proposal.needs_officer else "accepted"
    second = f", {verb} by {proposal.decided_by}" if proposal.decided_by else ""
    return replace(site, actor=proposal.proposed_by + second)
