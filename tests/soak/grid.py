"""Two buyers whose bills can be worked out by hand, each with three metered points.

With CT 1000 and PT 2000, one mWh on a meter is 2 kWh. At 50.00 Hz and 400 paise that costs Rs 8, in either direction.
A buyer's deviation changes its sign at every block and stays under 1% of its schedule, so no other charge arises.
"""

import random
from datetime import date, timedelta

from santulan.blocks import Period
from santulan_simulators.sheets import Connection
from santulan_simulators.source import BLOCK, Block
from tests.support.desk import blocks

BUYERS = PAYER, PAYEE = "PAYER", "PAYEE"
METERS = {f"{buyer}-{number}": buyer for buyer in BUYERS for number in (1, 2, 3)}
ON_SCHEDULE_MILLIWH, SCHEDULE_KWH = 125_000, 750_000
RS_PER_MILLIWH, RS_PER_KWH = 8, 4
BLOCKS_A_WEEK = 672


def week(number):
    return Period.of("week", date(2022, 1, 3) + timedelta(weeks=number))


class Grid:
    """The simulators' source, and what the accounts must come to. A meter has its point's name."""

    start, end = week(0).start, week(200).start

    def __init__(self, seed):
        self._seed, self._weeks_loaded = seed, 0
        self._extra_schedule_kwh = {}  # PAYER's correction to the first block of a week, by the week's number.

    def _deviation_milliwh(self, meter, index):
        large = (index % 2 == 0) == (METERS[meter] == PAYER)
        size = random.Random(f"{self._seed} {meter} {index}").randint(*((500, 900) if large else (100, 400)))
        return -size if index % 2 else size

    def block(self, meter, start):
        if not self.start <= start < self.end:
            return None
        drawn = ON_SCHEDULE_MILLIWH + self._deviation_milliwh(meter, (start - self.start) // BLOCK)
        return Block(start, drawn, 0, 0, 0, 50_000, 220_000)

    def bill_rs(self, buyer, number):
        """Positive when the buyer pays."""
        indexes = range(number * BLOCKS_A_WEEK, (number + 1) * BLOCKS_A_WEEK)
        corrected_kwh = self._extra_schedule_kwh.get(number, 0) if buyer == PAYER else 0
        milliwh = sum(self._deviation_milliwh(m, index) for m in METERS if METERS[m] == buyer for index in indexes)
        return RS_PER_MILLIWH * milliwh - RS_PER_KWH * corrected_kwh

    def load_master(self, desk, connections):
        since = week(0).first
        desk.load("entities", "entity,class,rules,valid_from", *(f"{name},buyer,wberc-2020,{since}" for name in BUYERS))
        desk.load("points", "point,from,to,nominal_kv,capacity_mw", *(f"{m},GRID,{METERS[m]},220,2000" for m in METERS))
        rows = (
            ",".join("" if cell is None else str(cell) for cell in (name, name, "main", 1000, 2000, since, *connection))
            for name, connection in connections.items()
        )
        columns = ",".join(Connection._fields)
        desk.load("meters", f"meter,point,role,ct_ratio,pt_ratio,valid_from,{columns}", *rows)

    def load_inputs(self, desk, weeks):
        """Import the schedules, frequency and prices of the first so many weeks, if they are not yet in."""
        for period in map(week, range(self._weeks_loaded, weeks)):
            every = blocks(period)
            rows = (f"{name},{day},{block},{SCHEDULE_KWH // 1000}" for name in BUYERS for day, block in every)
            desk.load("schedules", "entity,date,block,schedule_mwh", *rows)
            desk.load("frequency", "date,block,frequency_hz", *(f"{day},{block},50.00" for day, block in every))
            desk.load("prices", "date,day_ahead_price,normal_rate", *(f"{day},400,400" for day in period.days))
            self._weeks_loaded += 1

    def correct_schedule(self, desk, number):
        """Raise one block's schedule by 1 kWh, so that the week needs a revision."""
        extra = self._extra_schedule_kwh[number] = self._extra_schedule_kwh.get(number, 0) + 1
        row = f"{PAYER},{week(number).first},1,{SCHEDULE_KWH // 1000}.{extra:03}"
        desk.load("schedules", "entity,date,block,schedule_mwh", row, reason="revised by the control room")
