-- Inputs. Every table here is append-only: a row carries the change that brought it, and among rows with
-- the same key the latest change stands. Numbers are scaled integers, with the unit in the name.

-- One import, ingested batch or decision. `id` is drawn first, for the rows to carry. `seq` is drawn last,
-- under a lock, so it follows commit order and "everything up to seq N" is a set that never grows.
create sequence change_ids;
create table changes (
    id bigint primary key,
    seq bigint generated always as identity unique,
    kind text not null,
    source text not null,
    actor text not null,
    reason text,
    received_at timestamptz not null,
    first_day date not null,
    last_day date not null,
    subjects text[]  -- The meters or entities concerned; null where they are many or all.
);
create index on changes (kind, last_day, seq);

-- The latest change to each kind and range of days: what a job reads to learn what is due.
create table touched (
    kind text not null,
    first_day date not null,
    last_day date not null,
    seq bigint not null,
    primary key (kind, first_day, last_day)
);

-- A value that differed from the standing one and came without a reason.
create table conflicts (
    kind text not null,
    key text not null,
    subject text,
    date date,
    standing text not null,
    offered text not null,
    source text not null,
    received_at timestamptz not null
);
create unique index on conflicts (kind, key, md5(offered));
create index on conflicts (date);

create table entities (
    entity text not null,
    class text not null,
    rules text not null,
    name text,
    valid_from timestamptz,
    valid_to timestamptz,
    change_id bigint not null
);

create table points (
    point text not null,
    from_party text not null,
    to_party text not null,
    nominal_v bigint,
    capacity_kw bigint,
    formula text,
    valid_from timestamptz,
    valid_to timestamptz,
    change_id bigint not null
);

create table meters (
    meter text not null,
    point text not null,
    role text not null,
    ct_ratio_e7 bigint not null,
    pt_ratio_e7 bigint not null,
    polarity bigint not null,
    driver text not null,
    address text,
    unit bigint,
    profile text,
    serial text,
    collector text,
    loss_percent_e4 bigint,
    frequency_reference boolean not null,
    frequency_code text,
    valid_from timestamptz,
    valid_to timestamptz,
    change_id bigint not null
);

create table meter_ids (
    meter_id integer generated always as identity primary key,
    meter text not null unique
);

-- The first value received for each block.
create table readings (
    start timestamptz not null,
    change_id bigint not null,
    forward_milliwh bigint not null,
    reverse_milliwh bigint not null,
    forward_millivarh bigint,
    reverse_millivarh bigint,
    meter_id integer not null,
    frequency_millihz integer,
    voltage_v integer,
    estimated boolean not null,
    marks text,
    primary key (meter_id, start)
);
create index readings_start on readings using brin (start) with (autosummarize = on);

-- Values that supersede a reading. Their change holds the reason.
create table corrections (like readings, primary key (meter_id, start, change_id));
create index on corrections (start);

-- An operator's approval or rejection of the value that stood when it was made.
create table decisions (
    meter_id integer not null,
    start timestamptz not null,
    approved boolean not null,
    change_id bigint not null,
    primary key (start, meter_id, change_id)
);

create table registers (
    meter text not null,
    date date not null,
    energy_milliwh bigint,
    reactive_high_millivarh bigint,
    reactive_low_millivarh bigint,
    change_id bigint not null
);
create index on registers (date);

create table schedules (
    entity text not null,
    date date not null,
    block smallint not null,
    schedule_wh bigint not null,
    revision bigint not null,
    ancillary_wh bigint not null,
    capacity_wh bigint,
    outage boolean not null,
    change_id bigint not null
);
create index on schedules (date);

create table frequency (
    date date not null,
    block smallint not null,
    frequency_millihz bigint not null,
    change_id bigint not null
);
create index on frequency (date);

create table prices (
    date date not null,
    block smallint,
    entity text,
    normal_rate_millipaise bigint,
    reference_rate_millipaise bigint,
    day_ahead_price_millipaise bigint,
    real_time_price_millipaise bigint,
    ancillary_price_millipaise bigint,
    marginal_price_millipaise bigint,
    change_id bigint not null
);
create index on prices (date);

create table regional_sign_change (
    date date not null,
    block smallint not null,
    charge_paise bigint not null,
    energy_wh bigint,
    change_id bigint not null
);

create table gaming (
    entity text not null,
    date date not null,
    block smallint not null,
    gaming_order text not null,
    gaming_percent_e2 bigint not null,
    change_id bigint not null
);

create table regional_bills (
    date date not null,
    received_on date not null,
    amount_paise bigint not null,
    change_id bigint not null
);

-- What a driver noticed about a meter: a reset, a clock offset, a wrong serial number. One row a kind and block.
create table meter_events (
    meter text not null,
    at timestamptz not null,
    kind text not null,
    detail text not null,
    primary key (at, meter, kind)
);

-- Refuses to alter history, even for the owner, who must drop the trigger on purpose to do so.
create function refuse_change() returns trigger language plpgsql as $$
begin
    raise exception '% is append-only', tg_table_name using errcode = 'insufficient_privilege';
end $$;

create procedure append_only(variadic names text[]) language plpgsql as $$
declare
    name text;
begin
    foreach name in array names loop
        execute format(
            'create trigger append_only before update or delete or truncate on %I '
            'for each statement execute function refuse_change()', name);
    end loop;
end $$;

call append_only('changes', 'conflicts', 'entities', 'points', 'meters', 'corrections', 'decisions',
                 'registers', 'schedules', 'frequency', 'prices', 'regional_sign_change', 'gaming',
                 'regional_bills');
