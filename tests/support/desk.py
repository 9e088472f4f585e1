"""A site on a real database, with a clock that a test moves and short ways to feed it."""

from contextlib import contextmanager
from datetime import date, datetime
from textwrap import dedent

from santulan.blocks import IST, Period
from santulan.settings import load_settings
from santulan.site import Site
from santulan.workflows.importing import import_files
from tests.support.database import query
from tests.support.needs import santulan


class Desk:
    """An operator's desk. `site` is the open site; set `time` to move its clock."""

    def __init__(self, home, url):
        self.home, self.url = home, url
        self.time = datetime(2026, 6, 1, 10, tzinfo=IST)
        self.site = None
        self._files = 0

    def configure(self, toml):
        """Replace santulan.toml, and read it."""
        (self.home / "santulan.toml").write_text(f'[database]\nurl = "{self.url}"\n{dedent(toml)}')
        if self.site:
            object.__setattr__(self.site, "settings", load_settings(self.home))

    def pack(self, name, toml):
        (self.home / "packs").mkdir(exist_ok=True)
        (self.home / "packs" / f"{name}.toml").write_text(dedent(toml))

    def file(self, kind, *lines):
        self._files += 1
        path = self.home / f"{kind}-{self._files}.csv"
        path.write_text("\n".join(dedent(line).strip() for line in lines) + "\n")
        return path

    def load(self, kind, *lines, **options):
        """Import CSV text, and return the counts."""
        return import_files(self.site, kind, [self.file(kind, *lines)], **options).total

    def query(self, sql, *params):
        return query(self.url, sql, *params)

    def run(self, *args, code=0):
        """The real command, on this site. It runs on the machine's clock."""
        return santulan("--home", self.home, *args, code=code)


def blocks(period):
    """Every date and block of a period, or of a day."""
    days = [period] if isinstance(period, date) else period.days
    return [(day, block) for day in days for block in range(1, 97)]


def week(text):
    return Period.parse("week", text)


@contextmanager
def open_desk(home, url):
    desk = Desk(home, url)
    desk.configure("")
    with Site.open(home, actor="tester", now=lambda: desk.time) as desk.site:
        yield desk
