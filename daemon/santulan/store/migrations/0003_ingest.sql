-- What the daemon keeps about acquisition. None of it is billed on.

-- One row for each meter that a driver has heard from. Imports and replays never touch it.
create table heard (
    meter_id integer primary key,
    last_start timestamptz,  -- The newest block that its driver stored: where polling resumes.
    seen_at timestamptz not null  -- The last sign of life. A retained message is none.
) with (fillfactor = 40);  -- Every row is rewritten in every block: leave it room on its page.

-- The sample from which each cumulative meter's next blocks are counted. It moves with the readings that lead up to it.
create table baselines (
    meter text not null,
    identity text not null,  -- Address, unit, serial number and profile.
    state text not null,  -- The driver's own.
    first_start timestamptz not null,  -- The blocks from here on will be counted from this baseline.
    primary key (meter, identity)
) with (fillfactor = 40);

-- Data that could not become readings. The oldest rows of a cause make way for new ones.
create table rejected (
    rejected_id bigint generated always as identity primary key,
    meter text,
    origin text not null,
    payload bytea not null,
    reason text not null,
    received_at timestamptz not null,
    driver text not null,
    cause text not null,
    digest bytea not null unique  -- So that a message which is delivered twice is kept once.
);
create index on rejected (cause, rejected_id);
create index on rejected (meter) where cause = 'unknown_meter';
