-- Records that are not 15 minutes long, and other reasons to doubt a stored block.

alter table meters add column record_minutes bigint not null default 15;

-- 5-minute records. They wait here for the rest of their block, and stay for a week after it is summed.
-- A record that comes again with other values gets a second row. The first row is the one in force.
create table records (
    record_id bigint generated always as identity,
    start timestamptz not null,  -- Of the block.
    forward_milliwh bigint not null,
    reverse_milliwh bigint not null,
    forward_millivarh bigint,
    reverse_millivarh bigint,
    meter_id integer not null,
    frequency_millihz integer,
    voltage_v integer,
    part smallint not null check (part between 1 and 3),
    estimated boolean not null,
    marks text,
    primary key (meter_id, start, record_id)
);

-- The changes whose readings are sums of three records.
create table summed_changes (change_id bigint primary key);

-- What has come to light about a meter's block, perhaps after the block was stored. `minute` is that of a record
-- which starts inside the block. It is null where the block was made from frozen values.
create table block_evidence (
    start timestamptz not null,
    meter_id integer not null,
    minute smallint,
    change_id bigint not null
);
create unique index on block_evidence (start, meter_id, coalesce(minute, -1));

call append_only('summed_changes', 'block_evidence');

-- How long after its end the newest block arrived, and how many blocks before it came equally late.
alter table heard add column lag_seconds bigint, add column steady_lags integer not null default 0;

-- The MQTT sessions that a daemon has opened. A broker that no longer has one has lost it.
create table mqtt_sessions (session text primary key);

-- Until now a 5-minute record at the start of a block was stored as the whole block, and the other two were
-- rejected. The reasons that were kept give their stamps, so those blocks are held from now on.
do $$
declare
    change bigint;
begin
    create temporary table stamps on commit drop as
    select distinct meter, meter_id, stamp, extract(minute from stamp)::integer % 15 as minute
    from (select meter, detail from meter_events where kind in ('clock_misaligned', 'misaligned_stamp')
          union all select meter, reason from rejected) as told (meter, text)
    join meter_ids using (meter)
    cross join lateral (
        select substring(text from '(\d{4}-\d\d-\d\d \d\d:\d[05]):00(?:\+05:30)? is not the start of a block')::timestamp
    ) as found (stamp)
    where stamp is not null;
    if exists (select from stamps) then
        change := nextval('change_ids');
        insert into block_evidence
        select (stamp - minute * interval '1 minute') at time zone 'Asia/Kolkata', meter_id, minute, change from stamps;
        with logged as (
            insert into changes (id, kind, source, actor, received_at, first_day, last_day)
            select change, 'readings', 'upgrade', current_user, now(), min(stamp)::date, max(stamp)::date from stamps
            returning seq
        )
        insert into touched select distinct 'readings', stamp::date, stamp::date, seq from stamps, logged
        on conflict (kind, first_day, last_day) do update set seq = excluded.seq;
    end if;
    drop table stamps;
end $$;
