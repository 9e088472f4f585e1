"""What a subject declares, so that the commands, the jobs and the desk need not name any subject."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, SupportsFloat

from santulan.accounts.engine.account import Account
from santulan.accounts.engine.annexures import Annexures
from santulan.accounts.engine.checks import Checker
from santulan.accounts.engine.documents import Version
from santulan.accounts.engine.import_steps import Steps
from santulan.accounts.engine.status_items import Item, StatusQuery, Timetable
from santulan.blocks import Period
from santulan.errors import Refusal
from santulan.kinds.master import ENTITIES
from santulan.site import Site
from santulan.store import inputs
from santulan.tables import Table
from santulan.text import nearest_name


@dataclass(frozen=True)
class Report:
    """`make` is given the period, the entity and the version that the reader asked for.

    A `dated` report needs a period. A `versioned` report can also be shown as it was issued.
    """

    name: str
    about: str
    make: Callable[[Site, Period | None, str | None, Version], list[Table]]
    dated: bool = False
    versioned: bool = False

    def latest(self, site: Site, period: Period | None, entity: str | None) -> list[Table]:
        return self.make(site, period, entity, None)


def plain_report(name: str, about: str, make: Callable[[Site, Period | None, str | None], list[Table]]) -> Report:
    """Declare a report that needs no period and is not part of a statement."""
    return Report(name, about, lambda site, period, entity, _: make(site, period, entity))


def period_report(name: str, about: str, make: Callable[[Site, Period, str | None], list[Table]]) -> Report:
    """Declare a report that needs a period and is not part of a statement."""

    def checked(site: Site, period: Period | None, entity: str | None, version: Version) -> list[Table]:
        period = require_period(name, period)
        require_entity(site, entity)
        return make(site, period, entity)

    return Report(name, about, checked, dated=True)


def require_period(report: str, period: Period | None) -> Period:
    if period is None:
        raise Refusal(f"the {report} report needs a period: give --day, --week or --month")
    return period


def require_entity(site: Site, entity: str | None) -> None:
    """Refuse a name that no entity has."""
    with site.database.connection() as connection:
        if entity is not None and entity not in (known := inputs.names(connection, ENTITIES)):
            near = nearest_name(entity, known)
            raise Refusal(f"there is no entity {entity}: `santulan report entities` lists them{near}")


class Gauge(NamedTuple):
    """A metric, without the `santulan_` prefix. A sample whose figure is not known is left out."""

    name: str
    about: str
    labels: list[str]
    samples: Iterable[tuple[list[str], SupportsFloat | None]]


@dataclass(frozen=True)
class Subject:
    """`accounts` are settled in the order given. `imports` are the extra steps of a kind of file, by its name.

    Each entry of `gauges` is one source of metrics, which fails or succeeds as a whole. Each entry of `status`
    gives lines of `santulan status`. `timetables` go by an account's name. The day job ends with `daily_jobs`.
    `checks` are made on every draft before it is issued.
    `annexures` also go by an account's name, and an account that has them gets a page for each party.
    """

    accounts: Sequence[Account] = ()
    reports: Sequence[Report] = ()
    imports: Mapping[str, Steps] = field(default_factory=dict)
    gauges: Mapping[str, Callable[[Site], Iterable[Gauge]]] = field(default_factory=dict)
    status: Sequence[Callable[[StatusQuery], Iterable[Item]]] = ()
    timetables: Mapping[str, Timetable] = field(default_factory=dict)
    daily_jobs: Sequence[Callable[[Site], object]] = ()
    checks: Sequence[Checker] = ()
    annexures: Mapping[str, type[Annexures]] = field(default_factory=dict)

    @property
    def plain_reports(self) -> dict[str, Callable[[Site, Period | None, str | None], list[Table]]]:
        """The reports that need no period, as functions of the site, the period and the entity."""
        return {report.name: report.latest for report in self.reports if not report.dated}
