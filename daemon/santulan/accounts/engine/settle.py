"""Settles an account for a period: load, compute, save. Only what has changed is settled again."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from datetime import date
from functools import lru_cache

import polars as pl

from santulan.accounts.engine.account import PARTS, Account, Frames, NotApplicable, Result
from santulan.accounts.engine.freshness import fingerprint_of, is_fresh
from santulan.accounts.engine.identity import Contents, same_figures, seal
from santulan.blocks import Period
from santulan.errors import Refusal
from santulan.rules.book import RuleBook, rules_table
from santulan.settings import site_packs
from santulan.site import Site
from santulan.store import changes, runs
from santulan.store.changes import ChangedRange
from santulan.store.database import Connection, lock
from santulan.store.runs import Run, Settled
from santulan.tables import Table

# The frame of the rules that a run used, and the table of those among them that are assumed.
RULES, ASSUMED = "rules", "assumed"


def settle(site: Site, account: Account, period: Period) -> Run:
    """The period's up-to-date run. Raises NotApplicable where the site does not keep this account."""
    rules = fingerprint(site, account, period)
    with site.database.transaction() as connection:
        lock(connection, f"settle {account.name} {period.label}")
        mark = runs.settled(connection, account.name, period)
        if mark is None or is_stale(account, period, mark, changes.changed_ranges(connection, mark.watermark), rules):
            # Read before loading, so that a change which arrives meanwhile leaves the run stale.
            watermark = changes.watermark(connection)
            try:
                inputs = account.load(site, period)
                result, packs = calculate(account, inputs, site.rule_book(), period)
                run_id, skipped = _save(site, connection, account, period, inputs, result, packs, mark), None
                if account.saved:
                    account.saved(site, connection, period, inputs, result)
            except NotApplicable as reason:
                run_id, skipped = None, str(reason)
            mark = Settled(account.name, period.first, run_id, skipped, watermark, rules, site.now())
            runs.mark_settled(connection, mark)
        run = runs.run(connection, mark.run_id) if mark.run_id else None
    if run is None:
        raise NotApplicable(mark.skipped)
    return run


def fingerprint(site: Site, account: Account, period: Period) -> str:
    """Changes with the rules in force and with the settings that bear on a result."""
    settings = site.settings
    bearing = settings.metering, settings.validation.capacity_margin_percent, settings.site.transmission_rules
    rules = _rules_in_force(tuple(site_packs(site.home).items()), *account.reach(period))
    return fingerprint_of(bearing, rules)


@lru_cache(maxsize=8192)
def _rules_in_force(packs: tuple[tuple[str, str], ...], first: date, last: date) -> str:
    book, valid = _valid_packs(packs)
    return book.fingerprint(valid, first, last)


@lru_cache(maxsize=1)
def _valid_packs(packs: tuple[tuple[str, str], ...]) -> tuple[RuleBook, list[str]]:
    book = RuleBook.shipped(dict(packs))
    valid = []
    for name in book.names:
        with suppress(Refusal):  # A broken pack stops only the accounts that use it.
            valid.append(book.pack(name).name)
    return book, valid


def is_stale(account: Account, period: Period, mark: Settled, touches: Iterable[ChangedRange], rules: str) -> bool:
    return not is_fresh(mark, rules, touches, account.depends, account.reach(period))


def calculate(account: Account, inputs: Frames, book: RuleBook, period: Period) -> tuple[Result, dict[str, str]]:
    """The account's result with the rules that it used added, and the text of their packs."""
    result = account.compute(inputs, book, period)
    used = rules_table(RULES, "Rules used", book.used()).rows
    if RULES in inputs:  # Those that its parts used.
        used = pl.concat([inputs[RULES], used]).unique().sort(pl.all())
    assumed = Table(
        ASSUMED,
        "Assumed values",
        used.filter(basis="assumed").drop("basis"),
        notes=["These values are not confirmed. A site pack can confirm or replace each of them."],
    )
    tables = [*result.tables, *([assumed] if assumed.rows.height else [])]
    return replace(result, tables=tables, frames={**result.frames, RULES: used}), book.sources()


def _save(
    site: Site,
    connection: Connection,
    account: Account,
    period: Period,
    inputs: Frames,
    result: Result,
    packs: dict[str, str],
    before: Settled | None,
) -> int:
    """Store a run, unless it is the very same as the one before."""
    part_ids = inputs[PARTS]["run_id"].unique(maintain_order=True).to_list() if PARTS in inputs else []
    parts = sorted((runs.run(connection, part) for part in part_ids), key=lambda part: part.period)
    fresh = Contents.calculated(account, inputs, result, parts)
    blobs = runs.packed("", fresh.frames)
    contents = seal(blobs, result.gaps, result.lines, result.tables)
    last = runs.run(connection, before.run_id) if before and before.run_id else None
    if last and last.contents == contents:
        return last.run_id
    digest = _digest(connection, fresh, period, last)
    run = Run(0, account.name, period, digest, contents, list(result.gaps), site.actor, site.now())
    return runs.save_run(connection, run, packs, blobs, result.tables, result.lines, part_ids)


def _digest(connection: Connection, fresh: Contents, period: Period, last_draft: Run | None) -> str:
    """Digest the figures. If the last statement or draft has the same figures, its stored digest is used again.

    That digest may have been made by an earlier release, from other columns or in another way.
    """
    digest, account = fresh.digest(), fresh.account
    issued = [runs.run(connection, each.run_id) for each in runs.statements(connection, account.name, period)[-1:]]
    for earlier in (*issued, *([last_draft] if last_draft and account.issued else [])):
        if earlier.digest == digest or same_figures(connection, Contents.stored(connection, account, earlier), fresh):
            return earlier.digest
    return digest
