"""Sites for the benchmarks: a folder and a database that hold a fleet's data."""

import tempfile
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import polars as pl

from santulan.site import Site
from santulan.store import readings
from santulan.workflows.importing import import_files
from tests.benchmarks.fleet import Fleet
from tests.support.database import empty_database, query


@dataclass
class State:
    fleet: Fleet
    site: Site
    url: str
    days: set = field(default_factory=set)

    @property
    def home(self):
        return self.site.home

    def configure(self, toml=""):
        (self.home / "santulan.toml").write_text(f'[database]\nurl = "{self.url}"\n{toml}')

    def sql(self, statement, *params):
        return query(self.url, statement, *params)

    def load(self, files):
        for kind, rows in files.items():
            rows.write_csv(path := self.home / f"{kind}.csv")
            import_files(self.site, kind, [path])

    def load_schedules(self, days):
        files = [self.fleet.day_files(day) for day in days]
        self.load({kind: pl.concat(each[kind] for each in files) for kind in files[0]})

    def with_ids(self, rows):
        with self.site.database.connection() as connection:
            return rows.join(readings.meter_ids(connection), on="meter", maintain_order="left")

    def fill(self, days):
        """Store whatever these days lack. The rows lie block by block, as a daemon leaves them."""
        if not (lacking := [day for day in days if day not in self.days]):
            return self
        self.load_schedules(lacking)
        for day in lacking:
            with self.site.journal() as journal:
                change_id = journal.next_id()
                readings.copy_rows(journal.connection, "readings", self.with_ids(self.fleet.readings(day)), change_id)
                journal.add(change_id, "readings", self.site.origin("modbus"), [(day, day)], None)
        self.days.update(lacking)
        self.rest()
        return self

    def rest(self):
        """Do now what the server would otherwise do in the middle of a measurement."""
        self.sql("vacuum analyze")
        self.sql("checkpoint")

    def forget(self, *, metered=True):
        """Drop every cached figure, so that the next settlement starts from the readings, or from metered days."""
        self.sql("truncate settled, flow_days, entity_days" + ", metered_days" * metered)


@dataclass
class Bench:
    """What every case is given. `quick` shrinks all sizes, to show only that the cases still run."""

    server: str
    quick: bool
    stack: ExitStack
    _usual: State | None = None

    def sized(self, full, quick):
        return quick if self.quick else full

    @property
    def repeats(self):
        return self.sized(3, 1)

    @property
    def fleet(self):
        return Fleet(self.sized(10_000, 20))

    @property
    def usual(self):
        """The state of the usual size, which the cases share because it is slow to fill."""
        self._usual = self._usual or self.stack.enter_context(self.state(self.fleet))
        return self._usual

    @contextmanager
    def state(self, fleet, **connections):
        """A new site with the fleet's master data."""
        with tempfile.TemporaryDirectory() as home, empty_database(self.server) as url:
            (Path(home) / "santulan.toml").write_text(f'[database]\nurl = "{url}"\n')
            with Site.open(Path(home)) as site:
                state = State(fleet, site, url)
                state.load(fleet.master(**connections))
                yield state
