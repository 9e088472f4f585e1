-- Transmission: its inputs, which are append-only like the others, and its derived figures.

-- A tariff file and an open-access file, each checked and then kept whole as JSON.
create table tariff (
    valid_from timestamptz not null,
    document text not null,
    change_id bigint not null
);

create table open_access (
    licensee text not null,
    valid_from timestamptz not null,
    document text not null,
    change_id bigint not null
);

create table contracted_energy (
    entity text not null,
    date date not null,  -- The month's first day.
    contracted_wh bigint,
    exempt_wh bigint not null,
    in_pool boolean not null,
    change_id bigint not null
);

create table regional_energy (
    date date not null,
    days bigint not null,
    import_wh bigint not null,
    change_id bigint not null
);

create table short_term_use (
    customer text not null,
    date date not null,
    reference text,
    reserved_kw bigint not null,
    hours_e2 bigint not null,
    energy_wh bigint,
    withdrawn boolean not null,
    change_id bigint not null
);

call append_only('tariff', 'open_access', 'contracted_energy', 'regional_energy', 'short_term_use');

-- The tables below are derived, and rebuilt whenever their inputs change.

-- The sums of a metered day that the monthly accounts share, each as Parquet.
create table flow_days (
    date date not null,
    name text not null,
    watermark bigint not null,
    fingerprint text not null,
    parquet bytea not null,
    primary key (date, name)
);
alter table flow_days alter parquet set storage external;

-- The latest settled figures, for dashboards. A figure is null while meters are missing.
create table loss_months (
    month date primary key,
    input_wh bigint,
    output_wh bigint,
    loss_percent numeric
);

create table loss_days (
    date date primary key,
    input_wh bigint,
    output_wh bigint,
    loss_percent numeric
);

create table user_peaks (
    month date not null,
    entity text not null,
    ncpd_mw numeric,
    ncpd_at timestamptz,
    cpd_mw numeric,
    cpd_at timestamptz,
    primary key (month, entity)
);
