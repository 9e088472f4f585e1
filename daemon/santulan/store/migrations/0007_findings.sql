-- What validation found. All but `dismissals` is derived, and rebuilt whenever a day's inputs change.

-- One row for each subject, check and stretch within a day. A check over a month is filed under its first day.
create table findings (
    date date not null,
    check_name text not null,
    subject text not null,  -- A meter, a point, a gateway or an entity.
    point text,
    entities text[] not null,
    starts_at timestamptz not null,
    ends_at timestamptz not null,
    blocks integer not null,
    impact text not null check (impact in ('unbilled', 'billed', 'upkeep')),
    stake_wh bigint,
    detail text not null,
    action text not null,
    evidence text not null  -- Where this differs from a dismissal's, the finding is a new one.
);
create index on findings (date);

create table dismissals (
    check_name text not null,
    subject text not null,
    starts_at timestamptz not null,
    ends_at timestamptz not null,
    evidence text not null,
    reason text not null,
    actor text not null,
    dismissed_at timestamptz not null
);
create index on dismissals (subject, check_name);
call append_only('dismissals');

-- A dismissal covers a finding only while the finding stays inside the stretch that was dismissed.
create view reviewed_findings as
select f.*, d.reason as dismissed_because, d.actor as dismissed_by
from findings f left join lateral (
    select reason, actor from dismissals d
    where (d.subject, d.check_name, d.evidence) = (f.subject, f.check_name, f.evidence)
      and d.starts_at <= f.starts_at and d.ends_at >= f.ends_at
    order by dismissed_at desc limit 1
) d on true;

create view open_findings as
select date, check_name, subject, point, entities, starts_at, ends_at, blocks, impact, stake_wh, detail, action
from reviewed_findings where dismissed_because is null;

-- Each day's energy on a check meter and on its main meter, over the blocks that both have.
create table check_sums (
    date date not null,
    meter text not null,
    main_meter text not null,
    point text not null,
    entities text[] not null,
    blocks integer not null,
    forward_wh bigint not null,
    reverse_wh bigint not null,
    main_forward_wh bigint not null,
    main_reverse_wh bigint not null
);
create index on check_sums (date);

-- How far each day's validation had read the changes.
create table validated (
    date date primary key,
    watermark bigint not null,
    fingerprint text not null,
    validated_at timestamptz not null
);
