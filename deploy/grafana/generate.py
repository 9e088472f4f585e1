"""The five dashboards. After a change, write their JSON with `python -m deploy.grafana.generate`.

Grafana takes an SQL date for midnight in UTC, and would show it as 05:30. So a date is given to it as text.
"""

import json
from pathlib import Path

from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models.dashboard import Dashboard

from deploy.grafana.panels import (
    FULL,
    QUARTER,
    RUPEES,
    SIXTH,
    Sql,
    bars,
    board,
    choice,
    figure,
    graph,
    listing,
    metric,
)
from santulan.kinds.protocols import PROTOCOLS

FOLDER = Path(__file__).parent / "dashboards"

FIRST_DAY, LAST_DAY = "reports.indian_date($__timeFrom())", "reports.indian_date($__timeTo())"
DAYS = f"date between {FIRST_DAY} and {LAST_DAY}"
BLOCKS = f"{DAYS} and $__timeFilter(start)"
IN_SERVICE = "tstzrange(valid_from, valid_to) @> $__timeTo()::timestamptz"
WEEK, MONTH = "${week:sqlstring}", "${month:sqlstring}"
# Grafana puts a backslash before each double quote, which PostgreSQL would take as part of the name.
ENTITY, METER = (f"""replace(${{{name}:sqlstring}}, '\\"', '"')""" for name in ("entity", "meter"))
SIGN = "Positive when the entity receives."
SO_FAR = f"Of the blocks that are priced, without reactive charges. {SIGN}"


def whole(column: str) -> str:
    """A sum that is unknown, and not smaller, while a part of it is unknown."""
    return f"case when count({column}) = count(*) then sum({column}) end"


def grid_now() -> Dashboard:
    drawal = f"""
        select start as time, reports.mean_mw({whole("schedule_mwh")}) as "Schedule",
            reports.mean_mw({whole("actual_mwh")}) as "Actual"
        from reports.entity_blocks where {BLOCKS} and class like 'buyer%' group by 1 order by 1
    """
    frequency = f"""
        select start as time, max(frequency_hz) as "Frequency"
        from reports.entity_blocks where {BLOCKS} group by 1 order by 1
    """
    furthest = f"""
        select entity as "Entity", reports.mean_mw(deviation_mwh) as "Deviation" from reports.entity_blocks
        where {BLOCKS} and deviation_mwh is not null
            and start = (select max(start) from reports.entity_blocks where {BLOCKS} and deviation_mwh is not null)
        order by abs(deviation_mwh) desc limit 12
    """
    today = f"""
        select entity as "Entity", blocks_to_violation as "Blocks left", sign_violations as "Violations",
            total_rs as "Charges, Rs", unpriced_blocks as "Unpriced blocks"
        from reports.entity_days where date = {LAST_DAY} order by blocks_to_violation, entity
    """
    alerts = 'count by (alertname, severity, entity, gateway, driver, task) (ALERTS{alertname=~"Santulan.+"})'
    near = metric("sum(min by (entity) (santulan_entity_blocks_to_violation) <= bool 1)")
    unready = metric('count(up{job="santulan"}) - (sum(santulan_ready) or vector(0))')
    panels = [
        figure("Frequency", metric("max(santulan_frequency_hertz)"), "hertz", SIXTH, decimals=2),
        figure("Newest block's age", metric("max(santulan_newest_block_age_seconds)"), "s", SIXTH, red_from=1800),
        figure("Silent meters", metric("sum(max by (driver) (santulan_meters_silent))"), "none", SIXTH, red_from=1),
        figure("Unpriced blocks today", metric('max(santulan_unpriced_blocks{day="today"})'), "none", SIXTH),
        figure("Near a sign violation", near, "none", SIXTH, red_from=1, about="Entities, where the rule applies."),
        figure("Daemons not ready", unready, "none", SIXTH, red_from=1),
        graph("Buyers' drawal", Sql(drawal), "megwatt", decimals=3, about="Blank while any buyer's figure is missing."),
        graph("Frequency by block", Sql(frequency), "hertz", decimals=2),
        bars("Largest deviations in the latest block", Sql(furthest), "megwatt", about="Actual less schedule."),
        listing("The day so far", Sql(today), about=f"Blocks left may deviate the same way. Charges: {SIGN.lower()}"),
        listing("Alerts, pending and firing", metric(alerts), FULL, about="Each has an entry in the runbook."),
    ]
    return board("grid", "The grid now", "now-24h", panels, refresh="1m")


def meter_health() -> Dashboard:
    quietest = f"""
        select meter as "Meter", point as "Point", role as "Role", driver as "Driver", address as "Gateway",
            last_seen as "Last seen", newest_block as "Newest block"
        from reports.meters where {IN_SERVICE} and driver <> 'file' order by last_seen nulls first, meter limit 500
    """
    findings = f"""
        select starts_at as "From", subject as "Subject", check_name as "Check", impact as "Impact",
            blocks as "Blocks", stake_mwh as "At stake, MWh", detail as "Detail", action as "Action"
        from reports.findings where date <= {LAST_DAY} and date > {FIRST_DAY} - 35
        order by impact = 'unbilled' desc, starts_at desc limit 500
    """
    energy = f"""
        select start as time, forward_wh as "Forward", reverse_wh as "Reverse"
        from generate_series(reports.block_start({FIRST_DAY}), $__timeTo(), reports.block_length()) as start
        left join (select * from reports.readings where meter = {METER} and $__timeFilter(start)) as read using (start)
        where $__timeFilter(start) order by 1
    """
    events = """
        select at as "At", meter as "Meter", kind as "Event", detail as "Detail"
        from reports.meter_events where $__timeFilter(at) order by at desc limit 500
    """
    readings = metric("sum by (outcome) (increase(santulan_readings_total[15m]))", "{{outcome}}")
    polled = [protocol for protocol in PROTOCOLS if protocol.polled]
    polls = "sum by (outcome) (increase(santulan_{}_polls_total[15m]))"
    slow = "histogram_quantile(0.95, sum by (le) (rate(santulan_{}_poll_duration_seconds_bucket[15m])))"
    slowest = " or ".join(f'label_replace({slow.format(p.name)}, "driver", "{p.title}", "", "")' for p in polled)
    gateways = " or ".join(f"santulan_{protocol.name}_gateway_up" for protocol in polled)
    complete = metric("max by (driver) (santulan_completeness_ratio)", "{{driver}}")
    down = metric(f"sum(max by (gateway) ({gateways}) == bool 0)")
    panels = [
        figure("Meters in service", metric("max by (driver) (santulan_meters)", "{{driver}}"), "none", SIXTH),
        figure("Silent", metric("max by (driver) (santulan_meters_silent)", "{{driver}}"), "none", SIXTH, red_from=1),
        figure("Complete, last 24 hours", complete, "percentunit", SIXTH, decimals=2),
        figure("Gateways down", down, "none", SIXTH, red_from=1),
        figure("Rejected payloads", metric("sum(max by (cause) (santulan_rejected_payloads))"), "none", SIXTH),
        figure("Spool", metric("sum(santulan_spool_bytes)"), "bytes", SIXTH, red_from=1),
        graph("Readings in 15 minutes", readings, "none", decimals=0),
        graph("Time to poll a gateway, 95th percentile", metric(slowest, "{{driver}}"), "s"),
        *(
            graph(
                f"{p.title} polls in 15 minutes",
                metric(polls.format(p.name), "{{outcome}}"),
                "none",
                FULL // len(polled),
                decimals=0,
            )
            for p in polled
        ),
        listing("Meters, longest silent first", Sql(quietest), FULL, about="The first 500."),
        listing("Open findings", Sql(findings), FULL, about="From 35 days before the range. The first 500."),
        graph("Readings of $meter", Sql(energy), "watth", decimals=3, about="In each block, before CT and PT."),
        listing("Meter events", Sql(events)),
    ]
    meters = choice("meter", "select distinct meter from reports.meters order by 1")
    return board("meters", "Meter health", "now-24h", panels, meters, refresh="1m")


def entity() -> Dashboard:
    day = f"from reports.entity_days where entity = {ENTITY} and date = {LAST_DAY}"
    week = f"from reports.entity_days where entity = {ENTITY} and week = reports.week_of({LAST_DAY})"
    blocks = f"from reports.entity_blocks where entity = {ENTITY} and {BLOCKS} order by 1"
    flows = f"""
        select start as time, reports.mean_mw(schedule_mwh) as "Schedule", reports.mean_mw(actual_mwh) as "Actual"
        {blocks}
    """
    deviation = f'select start as time, reports.mean_mw(deviation_mwh) as "Deviation" {blocks}'
    days = f"""
        select date::text as "Day", total_rs as "Charges, Rs", reactive_rs as "Reactive, Rs",
            sign_violations as "Violations", unpriced_blocks as "Unpriced blocks"
        from reports.entity_days where entity = {ENTITY} and {DAYS} order by date desc
    """
    each_block = f"""
        select block as "Block", start as "Start", frequency_hz as "Hz", schedule_mwh as "Schedule, MWh",
            actual_mwh as "Actual, MWh", deviation_mwh as "Deviation, MWh", total_rs as "Charge, Rs"
        from reports.entity_blocks where entity = {ENTITY} and date = {LAST_DAY} order by block desc
    """
    week_rs = Sql(f"select {whole('total_rs')} {week}")
    panels = [
        figure("The day's charges", Sql(f"select total_rs {day}"), RUPEES, QUARTER, decimals=2, about=SO_FAR),
        figure("The week's charges", week_rs, RUPEES, QUARTER, decimals=2, about=SO_FAR),
        figure("The week's unpriced blocks", Sql(f"select sum(unpriced_blocks) {week}"), "none", QUARTER, red_from=1),
        figure("Blocks left on this sign", Sql(f"select blocks_to_violation {day}"), "none", QUARTER),
        graph("Schedule and actual", Sql(flows), "megwatt", FULL, about="A buyer's drawal, or a seller's injection."),
        graph("Deviation", Sql(deviation), "megwatt", about="Actual less schedule and ancillary."),
        graph("Charge in each block", Sql(f'select start as time, total_rs as "Charge" {blocks}'), RUPEES, about=SIGN),
        listing("Day by day", Sql(days), about=f"The latest working, not the issued statement. {SIGN}"),
        listing("The last day's blocks", Sql(each_block), about=SIGN),
    ]
    entities = choice("entity", f"select distinct entity from reports.entity_days where {DAYS} order by 1")
    return board("entity", "One entity's day and week", "now-7d", panels, entities)


def settlement() -> Dashboard:
    lines = f"from reports.statement_lines where account = 'deviation' and first_day::text = {WEEK} and latest"
    net = f"""
        select party as "Party", sum(amount_rs) as "Net" {lines}
        group by 1 order by abs(sum(amount_rs)) desc limit 20
    """
    heads = f'select party as "Party", head as "Head", amount_rs as "Amount, Rs" {lines} order by 1, 2'
    periods = f"""
        select first_day::text as "From", account as "Account",
            case when issued then 'issued' when gaps > 0 then 'incomplete' when revision is null then 'to issue'
                else 'to revise' end as "State",
            revision as "Revision", first_gap as "First gap"
        from reports.settlements where span <> 'day' and first_day between {FIRST_DAY} and {LAST_DAY}
        order by first_day desc, account
    """
    dues = """
        select party as "Party", statement as "Statement", due_on::text as "Due", days_late as "Days late",
            unpaid_rs as "Unpaid, Rs", interest_rs as "Interest, Rs"
        from reports.dues order by days_late desc, unpaid_rs desc
    """
    letters = """
        select entity as "Entity", required_rs as "Required, Rs", held_rs as "Held, Rs", shortfall_rs as "Short, Rs",
            to_draw_rs as "To draw, Rs", expires_on::text as "Expires"
        from reports.letters_of_credit order by shortfall_rs desc, entity
    """
    balance = "select coalesce(sum({}), 0) from reports.balances where book = 'deviation' and account = {}"
    overdue = metric("sum(max by (entity) (santulan_overdue_rupees))")
    owed = Sql(balance.format("-debit_rs", "'party' and debit_rs < 0"))
    panels = [
        figure("In the deviation fund", Sql(balance.format("debit_rs", "'bank'")), RUPEES, QUARTER, decimals=2),
        figure("Owed to it", Sql(balance.format("debit_rs", "'party' and debit_rs > 0")), RUPEES, QUARTER, decimals=2),
        figure("Owed by it", owed, RUPEES, QUARTER, decimals=2),
        figure("Overdue, in both books", overdue, RUPEES, QUARTER, decimals=2, red_from=0.01),
        bars("Largest amounts, week of $week", Sql(net), RUPEES, about=f"As last issued. {SIGN}"),
        listing("Statement, week of $week", Sql(heads), about=f"As last issued. {SIGN}"),
        listing("Weeks and months", Sql(periods), FULL),
        listing("Unpaid bills", Sql(dues)),
        listing("Letters of credit", Sql(letters)),
    ]
    weeks = "select distinct first_day::text from reports.statements where account = 'deviation' order by 1 desc"
    return board("settlement", "Weekly settlement and fund", "now-90d", panels, choice("week", weeks))


def transmission() -> Dashboard:
    in_range = f"month between {FIRST_DAY} and {LAST_DAY}"
    month = f"from reports.loss_months where to_char(month, 'YYYY-MM') = {MONTH}"
    months = f"""
        select to_char(month, 'YYYY-MM') as "Month", loss_percent as "Loss"
        from reports.loss_months where {in_range} order by month
    """
    days = f"""
        select reports.block_start(date) as time, loss_percent as "Loss" from reports.loss_days where {DAYS} order by 1
    """
    peaks = f"from reports.peaks where to_char(month, 'YYYY-MM') = {MONTH} order by ncpd_mw desc nulls last"
    largest = f'select entity as "User", ncpd_mw as "Own peak", cpd_mw as "At the system peak" {peaks} limit 20'
    users = f"""
        select entity as "User", ncpd_mw as "Own peak, MW", ncpd_at as "Own peak at",
            cpd_mw as "Coincident, MW", cpd_at as "System peak at"
        {peaks}
    """
    latest = metric("max by (month) (santulan_transmission_loss_ratio)", "{{month}}")
    panels = [
        figure("Latest complete month's loss", latest, "percentunit", QUARTER, decimals=4),
        figure("Loss in $month", Sql(f"select loss_percent {month}"), "percent", QUARTER, decimals=4),
        figure("Input in $month", Sql(f"select input_mwh {month}"), "mwatth", QUARTER, decimals=3),
        figure("Output in $month", Sql(f"select output_mwh {month}"), "mwatth", QUARTER, decimals=3),
        bars("Loss by month", Sql(months), "percent"),
        graph("Loss by day", Sql(days), "percent", decimals=2, about="Months that have been settled."),
        bars("Largest peaks in $month", Sql(largest), "megwatt"),
        listing("Peak demand in $month", Sql(users)),
    ]
    settled = """
        select to_char(month, 'YYYY-MM') from reports.loss_months
        union select to_char(month, 'YYYY-MM') from reports.peaks order by 1 desc
    """
    return board("transmission", "Loss and peaks", "now-1y", panels, choice("month", settled))


def documents() -> dict[str, str]:
    """Each dashboard's JSON, by the name of its file."""
    boards = grid_now(), meter_health(), entity(), settlement(), transmission()
    return {f"{each.uid}.json": json.dumps(each, cls=JSONEncoder, indent=1, sort_keys=True) + "\n" for each in boards}


if __name__ == "__main__":
    for name, text in documents().items():
        (FOLDER / name).write_text(text, encoding="utf-8")
