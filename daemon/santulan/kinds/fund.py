"""Inputs of the fund accounts."""

import polars as pl

from santulan.kinds.model import DATE, ENTITY, KNOWN_ENTITY, Check, Field, Kind, money

DEVIATION_BOOK, TRANSMISSION_BOOK = BOOKS = ("deviation", "transmission")

HOLIDAYS = Kind(
    "holidays",
    "The site's holidays, and days off on which it works",
    ("date",),
    (DATE, Field("name", "text"), Field("working", "flag", default=False)),
)

RECEIPTS = Kind(
    "receipts",
    "Money received, each by the bank's reference; a negative amount is a payment that the bank returned",
    ("reference",),
    (
        Field("reference", "name", required=True),
        ENTITY,
        DATE,
        money("amount", signed=True),
        Field("book", "choice", choices=BOOKS),
        Field("statement", "name"),
        Field("returns", "name"),
    ),
)

LCS = Kind(
    "lcs",
    "Letters of credit; a row with a later valid_from amends the one before it",
    ("lc", "first_day"),
    (
        Field("lc", "name", required=True),
        ENTITY,
        money("amount"),
        Field("valid_from", "date", "first_day", required=True),
        Field("valid_to", "date", "last_day", required=True),
        Field("bank", "text"),
    ),
    (Check("valid_to", lambda: pl.col("last_day") < pl.col("first_day"), "is before valid_from: correct the dates"),),
    refers=KNOWN_ENTITY,
)

AUDITS = Kind(
    "audits",
    "When each year's fund accounts were audited, and sent to the Commission",
    ("year_ended",),
    (
        Field("year_ended", "date", required=True),
        Field("audited_on", "date", required=True),
        Field("submitted_on", "date"),
        Field("auditor", "text"),
    ),
    (
        Check(
            "year_ended",
            lambda: pl.col("year_ended").dt.strftime("%m-%d") != "03-31",
            "is not a 31 March: give the financial year's last day",
        ),
        Check("audited_on", lambda: pl.col("audited_on") <= pl.col("year_ended"), "is not after the year's end"),
        Check("submitted_on", lambda: pl.col("submitted_on") < pl.col("audited_on"), "is before audited_on"),
    ),
    fills=True,
)

DELIVERIES = Kind(
    "deliveries",
    "The day on which a party received a bill, where its time to pay runs from receipt",
    ("statement", "entity"),
    (Field("statement", "name", required=True), ENTITY, Field("received_on", "date", required=True)),
)

MEETINGS = Kind(
    "meetings",
    "Meetings of the State Power Committee; held = no withdraws one",
    ("date",),
    (DATE, Field("held", "flag", default=True), Field("minutes", "text")),
)

LC_NOTICES = Kind(
    "lc-notices",
    "When the Commission was told that an entity lacks its letter of credit",
    ("entity", "date"),
    (ENTITY, DATE, Field("reference", "text")),
    refers=KNOWN_ENTITY,
)

KINDS = (HOLIDAYS, RECEIPTS, LCS, AUDITS, DELIVERIES, MEETINGS, LC_NOTICES)
