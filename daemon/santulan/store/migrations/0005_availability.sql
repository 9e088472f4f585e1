-- Inputs of Table A and the monthly energy account.

create table stations (
    entity text not null,
    installed_kw bigint not null,
    auxiliary_percent_e2 bigint not null,
    valid_from timestamptz,
    valid_to timestamptz,
    change_id bigint not null
);

create table declarations (
    entity text not null,
    date date not null,
    block smallint,
    declared_wh bigint not null,
    notional_wh bigint,
    revision bigint not null,
    change_id bigint not null
);
create index on declarations (date);

create table demonstrations (
    entity text not null,
    date date not null,
    block smallint not null,
    declaration text not null,
    demonstrated_wh bigint not null,
    penalty_paise bigint,
    change_id bigint not null
);
create index on demonstrations (date);

create table coal_stocks (
    entity text not null,
    date date not null,
    stock_kg bigint not null,
    change_id bigint not null
);
create index on coal_stocks (date);

create table cross_subsidy (
    entity text not null,
    liable_percent_e2 bigint not null,
    valid_from timestamptz,
    valid_to timestamptz,
    change_id bigint not null
);

call append_only('stations', 'declarations', 'demonstrations', 'coal_stocks', 'cross_subsidy');
