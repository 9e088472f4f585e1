-- The views that dashboards and outside tools read. Their names and columns are a promise: a later migration may
-- add to them, and keeps them working when the tables beneath change. Figures are exact decimals, with the unit in
-- the name, and an unknown one is null. Rupees are positive when the party receives.

create schema reports;

-- The calendar. A UTC day starts at 05:30 in India, so nothing here casts a moment to a date by itself.

create function reports.block_length() returns interval immutable parallel safe
return interval '15 minutes';

create function reports.indian_date(moment timestamptz) returns date immutable parallel safe
return (moment at time zone 'Asia/Kolkata')::date;

create function reports.block_start(day date, block bigint default 1) returns timestamptz immutable parallel safe
return (day + (block - 1) * reports.block_length()) at time zone 'Asia/Kolkata';

create function reports.block_of(moment timestamptz) returns integer immutable parallel safe
return floor(extract(epoch from moment - reports.block_start(reports.indian_date(moment)))
             / extract(epoch from reports.block_length()))::integer + 1;

create function reports.week_of(day date) returns date immutable parallel safe
return day - (extract(isodow from day)::integer - 1);

create function reports.mean_mw(block_mwh numeric) returns numeric immutable parallel safe
return block_mwh * (3600 / extract(epoch from reports.block_length()))::integer;

-- Meters.

create view reports.meters as
select meter, point, role, driver, address, valid_from,
       least(valid_to, lead(valid_from) over (partition by meter order by valid_from nulls first)) as valid_to,
       last_start as newest_block, seen_at as last_seen
from (select distinct on (meter, valid_from) meter, point, role, driver, address, valid_from, valid_to
      from meters order by meter, valid_from, change_id desc) as standing
left join meter_ids using (meter) left join heard using (meter_id);

create view reports.readings as
select meter, start, reports.indian_date(start) as date, reports.block_of(start) as block,
       forward_milliwh * 0.001 as forward_wh, reverse_milliwh * 0.001 as reverse_wh,
       forward_millivarh * 0.001 as forward_varh, reverse_millivarh * 0.001 as reverse_varh,
       frequency_millihz * 0.001 as frequency_hz, voltage_v * 0.001 as voltage_kv, estimated, corrected
from (
    select meter_id, start, forward_milliwh, reverse_milliwh, forward_millivarh, reverse_millivarh,
           frequency_millihz, voltage_v, estimated, false as corrected
    from readings r where not exists (select from corrections c where (c.meter_id, c.start) = (r.meter_id, r.start))
    union all (
        select distinct on (meter_id, start) meter_id, start, forward_milliwh, reverse_milliwh, forward_millivarh,
               reverse_millivarh, frequency_millihz, voltage_v, estimated, true
        from corrections order by meter_id, start, change_id desc)
) as standing join meter_ids using (meter_id);

create view reports.meter_events as
select meter, at, reports.indian_date(at) as date, kind, detail from meter_events;

create view reports.rejected as
select meter, received_at, reports.indian_date(received_at) as date, driver, cause, origin, reason from rejected;

create view reports.findings as
select date, check_name, subject, point, entities, starts_at, ends_at, blocks, impact,
       stake_wh * 0.000001 as stake_mwh, detail, action
from open_findings;

-- Entities: the latest working, whether or not it has been issued.

create view reports.entity_blocks as
select entity, class, date, block::integer, reports.block_start(date, block) as start,
       b.frequency * 0.001 as frequency_hz, b.schedule * 0.000001 as schedule_mwh, b.actual * 0.000001 as actual_mwh,
       b.deviation * 0.000001 as deviation_mwh, b.paise * 0.01 as total_rs
from entity_days, unnest(frequency_millihz, schedule_wh, actual_wh, deviation_wh, block_paise)
    with ordinality as b (frequency, schedule, actual, deviation, paise, block);

create view reports.entity_days as
select entity, class, date, reports.week_of(date) as week, total_paise * 0.01 as total_rs,
       reactive_paise * 0.01 as reactive_rs, sign_violations, unpriced_blocks, blocks_to_violation
from entity_days;

-- Statements.

create view reports.statements as
select statement_id, account, span, first_day, revision,
       revision = max(revision) over (partition by account, first_day) as latest, issued_on, actor as issued_by
from statements;

create view reports.statement_lines as
select statement_id, account, s.first_day, s.revision, latest, party, head, amount_paise * 0.01 as amount_rs
from reports.statements s join statements using (statement_id, account) join run_lines using (run_id);

create view reports.settlements as
select s.account, r.span, s.first_day, s.settled_at, cardinality(r.gaps) as gaps, r.gaps[1] as first_gap,
       issued.revision, coalesce(issued.digest = r.digest, false) as issued
from settled s join runs r using (run_id) left join lateral (
    select revision, digest from statements t join runs using (run_id)
    where (t.account, t.first_day) = (s.account, s.first_day) order by revision desc limit 1
) as issued on true;

-- The fund.

create view reports.ledger as
select entry_id, position, book, date, kind, party, account, head, debit_paise * 0.01 as debit_rs, reference,
       against, reverses
from ledger;

create view reports.balances as
select book, account, party, debit_paise * 0.01 as debit_rs from ledger_balances;

create view reports.dues as
select book, party, statement, billed_on, due_on, billed_paise * 0.01 as billed_rs, unpaid_paise * 0.01 as unpaid_rs,
       interest_paise * 0.01 as interest_rs, overdue_paise * 0.01 as overdue_rs, days_late,
       (select as_of from fund_refreshed) as as_of
from fund_dues;

create view reports.letters_of_credit as
select entity, required_paise * 0.01 as required_rs, held_paise * 0.01 as held_rs,
       shortfall_paise * 0.01 as shortfall_rs, to_draw_paise * 0.01 as to_draw_rs, expires_on,
       (select as_of from fund_refreshed) as as_of
from lc_positions;

-- Transmission.

create view reports.loss_months as
select month, input_wh * 0.000001 as input_mwh, output_wh * 0.000001 as output_mwh, loss_percent from loss_months;

create view reports.loss_days as
select date, input_wh * 0.000001 as input_mwh, output_wh * 0.000001 as output_mwh, loss_percent from loss_days;

create view reports.peaks as
select month, entity, ncpd_mw, ncpd_at, cpd_mw, cpd_at from user_peaks;
