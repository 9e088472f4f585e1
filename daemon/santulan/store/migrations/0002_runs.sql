-- Calculations and statements.

-- One calculation of an account for a period, with the text of the packs that it used.
create table runs (
    run_id bigint generated always as identity primary key,
    account text not null,
    span text not null,
    first_day date not null,
    digest text not null,  -- Of its figures. A run with the digest of the last statement is no revision.
    contents text not null,  -- Of all that it stores, inputs too.
    packs jsonb not null,
    layout jsonb not null,
    gaps text[] not null,
    actor text not null,
    created_at timestamptz not null
);
create index on runs (account, first_day);

-- A run's inputs, results and tables, each as Parquet.
create table run_frames (
    run_id bigint not null references runs on delete cascade,
    name text not null,
    parquet bytea not null,
    primary key (run_id, name)
);
alter table run_frames alter parquet set storage external;

-- What each party receives (positive) or pays under each head.
create table run_lines (
    run_id bigint not null references runs on delete cascade,
    position integer not null,
    party text not null,
    head text not null,
    amount_paise bigint not null,
    pack text not null,
    primary key (run_id, position)
);

-- The runs that a run was made from: a week's days.
create table run_parts (
    run_id bigint not null references runs on delete cascade,
    part_id bigint not null references runs,
    primary key (run_id, part_id)
);
create index on run_parts (part_id);

-- The latest attempt on each account and period, and how far it had read the changes.
-- It has a run, or else the reason why the account does not apply.
create table settled (
    account text not null,
    first_day date not null,
    run_id bigint references runs,
    skipped text,
    watermark bigint not null,
    fingerprint text not null,
    settled_at timestamptz not null,
    primary key (account, first_day),
    check ((run_id is null) <> (skipped is null))
);

create table statements (
    statement_id bigint generated always as identity primary key,
    account text not null,
    span text not null,
    first_day date not null,
    revision integer not null,
    run_id bigint not null references runs,
    watermark bigint not null,
    issued_on date not null,
    layout jsonb not null,
    actor text not null,
    created_at timestamptz not null,
    unique (account, first_day, revision)
);
create index on statements (run_id);

-- Tables made at the time of issue: a revision's differences, and the amounts due.
create table statement_frames (
    statement_id bigint not null references statements,
    name text not null,
    parquet bytea not null,
    primary key (statement_id, name)
);

call append_only('statements', 'statement_frames');

-- The two tables below are derived, and rebuilt whenever their inputs change.

-- Each point's energy in each block of a day.
create table metered_days (
    date date primary key,
    watermark bigint not null,
    fingerprint text not null,
    parquet bytea not null
);
alter table metered_days alter parquet set storage external;

-- The latest figures of each entity's day, today's included, for dashboards and metrics. Arrays go by block.
create table entity_days (
    date date not null,
    entity text not null,
    class text not null,
    total_paise bigint,
    reactive_paise bigint,
    sign_violations integer,
    unpriced_blocks integer not null,
    blocks_to_violation integer,  -- Further same-sign blocks that the latest run may have; null with no such rule.
    frequency_millihz integer[] not null,
    schedule_wh bigint[] not null,
    actual_wh bigint[] not null,
    deviation_wh bigint[] not null,
    block_paise bigint[] not null,
    primary key (date, entity)
) with (toast_tuple_target = 8160);  -- Compressing a row's arrays would take longer than pricing them.
