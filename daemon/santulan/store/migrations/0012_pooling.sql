-- Pooling stations: the agency that is billed for each, and the generators that share its charge.

create table pooling_stations (
    station text not null,
    agency text not null,
    valid_from timestamptz,
    valid_to timestamptz,
    change_id bigint not null
);

create table pooled_generators (
    generator text not null,
    station text not null,
    capacity_kw bigint not null,
    point text,
    valid_from timestamptz,
    valid_to timestamptz,
    change_id bigint not null
);

call append_only('pooling_stations', 'pooled_generators');
