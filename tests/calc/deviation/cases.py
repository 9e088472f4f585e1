"""Blocks and site packs for tests whose figures are worked by hand."""

from datetime import date
from decimal import Decimal

from santulan.rules.book import RuleBook
from tests.calc.deviation.oracle import Block
from tests.calc.deviation.random_blocks import frame
from tests.support.needs import ROOT

DAY_OF = {"cerc-2019": date(2021, 1, 4)}


def blocks(pack, kind, schedule, deviations, hz="50.00", *, entity="A", day=None, first=1, outage=False, **numbers):
    """Consecutive blocks, one for each deviation. Figures are in MWh, Hz and paise per kWh."""
    given = {name: Decimal(value) for name, value in numbers.items()}
    day = day or DAY_OF.get(pack, date(2025, 7, 28))
    due = Decimal(schedule) + given.get("ancillary", 0)
    made = [
        Block(entity, kind, day, n, hz and Decimal(hz), Decimal(schedule), due + Decimal(d), outage=outage, **given)
        for n, d in enumerate(deviations, first)
    ]
    return frame(made, pack)


def rule(key, value, more=""):
    return f'[[rules.{key}]]\nvalue = {value}\nbasis = "confirmed"\nclause = "Order 1"\n{more}\n'


def site(parent, *rules):
    """A book with a pack named site."""
    return RuleBook.shipped({"site": f'extends = "{parent}"\n' + "".join(rules)})


def examples():
    return RuleBook.shipped({path.stem: path.read_text() for path in (ROOT / "examples" / "packs").glob("*.toml")})
