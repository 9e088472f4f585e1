"""Loads the books as they stand on a day: entries, dues, letters of credit and the calendar."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from typing import Self

import polars as pl

from santulan.accounts.engine.status_items import load_calendar as load_calendar
from santulan.blocks import ZONE_NAME, Period
from santulan.calc.fund.calendar import Calendar
from santulan.calc.fund.dues import Dues, calculate_dues
from santulan.calc.fund.ledger import Entry, by_party, cash_paise, entries_in_force
from santulan.calc.fund.letters_of_credit import Holder, Letter, Position, position
from santulan.calc.fund.pass_on import pass_on
from santulan.calc.fund.shares import Claim, paid_in_part, pro_rata
from santulan.calc.metering.master import on_day, succession
from santulan.errors import Refusal
from santulan.kinds.fund import BOOKS, DEVIATION_BOOK, LCS, TRANSMISSION_BOOK
from santulan.kinds.master import ENTITIES
from santulan.rules.model import Rule
from santulan.site import Site
from santulan.store import inputs, ledger
from santulan.store.database import Connection
from santulan.store.frames import from_parquet


def load_entities(connection: Connection) -> pl.DataFrame:
    return succession(inputs.current(connection, ENTITIES), "entity")


def _amounts_to_pass_on(table: bytes) -> dict[str, int]:
    sums = from_parquet(table).group_by("party").agg(pl.col("amount_rs").sum())
    return {party: int(amount_rs * 100) for party, amount_rs in sums.iter_rows()}


@dataclass(frozen=True)
class Books:
    day: date
    calendar: Calendar
    entities: pl.DataFrame
    letters: list[Letter]
    entries: list[Entry]  # The entries in force of both books, up to the day.
    pass_on_tables: Mapping[str, bytes] = field(default_factory=dict)

    @classmethod
    def load(
        cls, site: Site, connection: Connection, day: date, only: Collection[str] | None = None, book: str | None = None
    ) -> Self:
        entities = load_entities(connection)
        return cls(
            day,
            load_calendar(site, connection),
            entities if only is None else entities.filter(pl.col("entity").is_in(list(only))),
            [Letter(*row) for row in inputs.current(connection, LCS).select(Letter._fields).iter_rows()],
            entries_in_force(ledger.entries(connection, book, only), day),
            ledger.pass_on_tables(connection, day),
        )

    @cached_property
    def accounts(self) -> dict[tuple[str, str], list[Entry]]:
        """Entries by book and party."""
        grouped = ((book, by_party(entry for entry in self.entries if entry.book == book)) for book in BOOKS)
        return {(book, party): entries for book, parties in grouped for party, entries in parties.items()}

    @cached_property
    def dues(self) -> dict[tuple[str, str], Dues]:
        return {key: calculate_dues(entries, self.day) for key, entries in self.accounts.items()}

    @cached_property
    def holders(self) -> list[Holder]:
        """The entities in force, and those that have left with something still to pay."""
        since = pl.col("valid_from").first().over("entity").dt.convert_time_zone(ZONE_NAME).dt.date()
        rows = self.entities.with_columns(since=since)
        owing = [party for (book, party), dues in self.dues.items() if book == DEVIATION_BOOK and dues.owes_paise]
        columns = "entity", "class", "rules", "since"
        left = rows.filter(pl.col("entity").is_in(owing)).select(columns)
        chosen = pl.concat([left, on_day(rows, self.day).select(columns)]).unique("entity", keep="last")
        return [Holder(*row) for row in chosen.sort("entity").iter_rows()]

    def position(self, holder: Holder) -> Position:
        key = DEVIATION_BOOK, holder.entity
        letters = self._letters.get(holder.entity, [])
        return position(
            self.calendar, holder, letters, self.accounts.get(key, []), self.dues.get(key, Dues()), self.day
        )

    def positions(self) -> tuple[list[Position], list[str]]:
        """Each entity's LC position, and why some cannot be given: a broken pack stops only its own entities."""
        found, refused = [], set()
        for holder in self.holders:
            try:
                found.append(self.position(holder))
            except Refusal as error:
                refused.add(f"No LC position under {holder.pack}: {error}")
        return found, sorted(refused)

    def pass_on(self) -> dict[str, Dues]:
        """What has been collected for each agency in the transmission book, and whether it was passed on in time."""
        accounts = {party: entries for (book, party), entries in self.accounts.items() if book == TRANSMISSION_BOOK}
        dues = {party: self.dues[TRANSMISSION_BOOK, party] for party in accounts}
        listed = {subject: _amounts_to_pass_on(table) for subject, table in self.pass_on_tables.items()}
        return pass_on(self.calendar, accounts, dues, self.day, listed)

    def cash_paise(self, book: str) -> int:
        return cash_paise(entry for entry in self.entries if entry.book == book)

    def claims(self, book: str) -> dict[str, Claim]:
        """The claim of each party that the book owes something."""
        return {
            party: Claim(dues.credit_paise, paid_in_part(self.accounts[book, party]))
            for (own_book, party), dues in self.dues.items()
            if own_book == book and dues.credit_paise
        }

    def sharing_rule(self, book: str) -> Rule | None:
        """The rule that has this book shared pro rata when it is short, if a pack of its members has one."""
        packs = {entry.party: entry.terms.pack for entry in self.entries if entry.book == book and entry.terms}
        found = []
        for pack in sorted(set(packs.values())):
            with suppress(Refusal):  # A broken pack has a line of its own in `status`.
                found.append(
                    self.calendar.rules.peek(pack, "payment.short_fund", self.calendar.nearest(pack, self.day))
                )
        sharing = [rule for rule in found if rule and rule.value == "pro-rata"]
        return min(sharing, key=lambda rule: rule.basis == "assumed", default=None)

    def shares(self, book: str) -> dict[str, int]:
        """Each party's share of the book's cash. It is empty unless the book is short and is shared pro rata."""
        claims, cash = self.claims(book), self.cash_paise(book)
        short = cash < sum(claim.owed_paise for claim in claims.values())
        return pro_rata(cash, claims) if short and self.sharing_rule(book) else {}

    @cached_property
    def _letters(self) -> dict[str, list[Letter]]:
        grouped: dict[str, list[Letter]] = {}
        for letter in self.letters:
            grouped.setdefault(letter.entity, []).append(letter)
        return grouped


def report_day(site: Site, period: Period | None, entity: str | None = None) -> date:
    """Give the period's last day, or today if that is earlier. An unknown entity is refused."""
    if entity is not None:
        with site.database.connection() as connection:
            if not ledger.has_account(connection, entity) and entity not in load_entities(connection)["entity"]:
                raise Refusal(f"{entity} is no entity and has no account in the ledger: check the name")
    return min(period.last, site.today()) if period else site.today()


def books_for_report(site: Site, period: Period | None, entity: str | None) -> Books:
    day = report_day(site, period, entity)
    with site.database.snapshot() as connection:
        return Books.load(site, connection, day, None if entity is None else [entity])
