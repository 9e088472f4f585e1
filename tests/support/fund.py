"""Short ways to put a metered week, a bill or a receipt on a desk, and to read its reports."""

from datetime import date, datetime
from decimal import Decimal

from santulan.accounts.fund.billing import book_statement
from santulan.accounts.fund.reports import REPORTS
from santulan.blocks import IST, Period
from santulan.store.runs import Statement
from santulan.tables import Line
from tests.support.desk import blocks

SCHEDULE_MWH = 250


def set_clock(desk, text):
    desk.time = datetime.fromisoformat(text if "T" in text else f"{text}T10:00").replace(tzinfo=IST)


def connect(desk, entities):
    """Give each entity a point of its own name, with one meter."""
    desk.load("points", "point,from,to", *(f"{name},GRID,{name}" for name in entities))
    desk.load("meters", "meter,point,role", *(f"{name},{name},main" for name in entities))


def schedule(desk, entities, week):
    """A flat schedule at 50.00 Hz and 400 paise."""
    each = blocks(week)
    desk.load(
        "schedules",
        "entity,date,block,schedule_mwh",
        *(f"{e},{d},{b},{SCHEDULE_MWH}" for e in entities for d, b in each),
    )
    desk.load("frequency", "date,block,frequency_hz", *(f"{d},{b},50.00" for d, b in each))
    desk.load("prices", "date,normal_rate,day_ahead_price", *(f"{day},400,400" for day in week.days))


def on_schedule(entities, week):
    return {(entity, day, block): SCHEDULE_MWH for entity in entities for day, block in blocks(week)}


def read(desk, drawal_mwh, **options):
    rows = (f"{meter},{day},{block},{mwh * 10**6},0" for (meter, day, block), mwh in drawal_mwh.items())
    desk.load("readings", "meter,date,block,forward_wh,reverse_wh", *rows, **options)


def bill(desk, period, on, rupees, *, pack="wberc-2020", revision=0):
    """Book amounts as a statement does, and return its tables by name. A month goes to the transmission book."""
    book, span = ("transmission", "month") if len(period) == 7 else ("deviation", "week")
    statement = Statement(
        0, book, Period.parse(span, period), revision, 0, 0, date.fromisoformat(on), "tester", desk.time
    )
    lines = [Line(party, book, int(Decimal(amount) * 100), pack) for party, amount in rupees.items()]
    with desk.site.database.transaction() as connection:
        return {table.name: table for table in book_statement(desk.site, connection, book, statement, lines)}


def receive(desk, *rows, **options):
    """Each row is a reference, an entity, a date and rupees, then perhaps a book and a statement."""
    padded = (row + "," * (5 - row.count(",")) for row in rows)
    return desk.load("receipts", "reference,entity,date,amount_rs,book,statement", *padded, **options)


def cells(table, *columns):
    """Rows as text, the way that a CSV gives them."""
    return [
        ",".join("" if cell is None else str(cell) for cell in row) for row in table.rows.select(columns).iter_rows()
    ]


def report(desk, name, *columns, table=0, period=None, entity=None):
    return cells(REPORTS[name](desk.site, period, entity)[table], *columns)
