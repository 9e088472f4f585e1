"""Commands with which an operator reviews meter data: approve, reject, dismiss and estimate."""

import re
from enum import StrEnum
from typing import Annotated

import typer

from santulan.blocks import BLOCKS_PER_DAY
from santulan.cli.common import (
    DayOption,
    FormatOption,
    MonthOption,
    WeekOption,
    emit,
    one_period,
    open_site,
    parse_day,
)

BlocksOption = Annotated[
    str | None, typer.Option("--blocks", metavar="5-9,12", help="Default: the blocks that await a decision.")
]
ReasonOption = Annotated[str, typer.Option("--reason", help="Why. It is kept, with your name.")]


class Source(StrEnum):
    SCHEDULE = "schedule"
    LAST_WEEK = "last-week"


def parse_blocks(text: str | None) -> set[int] | None:
    if text is None:
        return None
    blocks: set[int] = set()
    for part in text.split(","):
        found = re.fullmatch(r"\s*([0-9]{1,3})\s*(?:-\s*([0-9]{1,3})\s*)?", part)
        first, last = (int(found[1]), int(found[2] or found[1])) if found else (0, 0)
        if not 1 <= first <= last <= BLOCKS_PER_DAY:
            raise typer.BadParameter(f"{text!r} is not blocks from 1 to {BLOCKS_PER_DAY}: write them like 5-9,12")
        blocks.update(range(first, last + 1))
    return blocks


def decide(
    context: typer.Context,
    meter: str,
    day: Annotated[str, typer.Option("--day", metavar="2025-07-28")],
    reason: ReasonOption,
    blocks: BlocksOption = None,
    form: FormatOption = None,
) -> None:
    from santulan.accounts.metering import review

    chosen = parse_day(day), parse_blocks(blocks)
    with open_site(context) as site:
        emit([review.decide(site, meter, *chosen, context.info_name == "approve", reason)], form)


def dismiss(
    context: typer.Context,
    reason: ReasonOption,
    subject: Annotated[str | None, typer.Argument(help="The meter, point or gateway, as the report names it.")] = None,
    check: Annotated[str | None, typer.Option("--check", help="Only findings of this check.")] = None,
    day: DayOption = None,
    week: WeekOption = None,
    month: MonthOption = None,
    blocks: Annotated[
        str | None, typer.Option("--blocks", metavar="5-9,12", help="Only findings that touch these blocks.")
    ] = None,
    form: FormatOption = None,
) -> None:
    """Take findings off the list. No reading and no bill changes."""
    from santulan.accounts.metering import review
    from santulan.workflows.checks import recheck_drafts

    period, chosen = one_period(day=day, week=week, month=month), parse_blocks(blocks)
    with open_site(context) as site:
        emit([review.dismiss(site, period, reason, subject=subject, check=check, blocks=chosen)], form)
        recheck_drafts(site, period)


def estimate(
    context: typer.Context,
    meter: str,
    day: Annotated[str, typer.Option("--day", metavar="2025-07-28")],
    source: Annotated[Source, typer.Option("--from", help="The entity's schedule, or the same blocks a week before.")],
    blocks: Annotated[
        str | None, typer.Option("--blocks", metavar="5-9,12", help="Default: the blocks that cannot be billed.")
    ] = None,
    reason: Annotated[str | None, typer.Option("--reason", help="Why. It is printed on the statement.")] = None,
    form: FormatOption = None,
) -> None:
    """Estimate a dead meter's blocks. They are billed once they are approved."""
    from santulan.accounts.metering.estimates import estimate as estimate_blocks

    on, chosen = parse_day(day), parse_blocks(blocks)
    with open_site(context) as site:
        emit([estimate_blocks(site, meter, on, source.value, chosen, reason)], form)


def register(app: typer.Typer) -> None:
    app.command("approve", help="Let a meter's estimated or outsize blocks be billed.")(decide)
    app.command("reject", help="Keep a meter's blocks out of the bill, so that the next meter stands in.")(decide)
    app.command()(dismiss)
    app.command()(estimate)
