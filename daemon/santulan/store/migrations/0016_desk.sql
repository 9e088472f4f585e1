-- The desk: its users, what they propose and approve, entities' objections, and mail.

create table users (
    name text primary key,
    role text not null check (role in ('viewer', 'clerk', 'officer', 'entity')),
    entity text,
    email text,
    disabled boolean not null default false,
    password_hash text not null,
    token_hash text unique,
    token_expires_at timestamptz,
    check ((role = 'entity') = (entity is not null))
);
-- So that "DDO" and "d.d.o." cannot pass for two people.
create unique index on users (regexp_replace(lower(name), '[^a-z0-9]', '', 'g'));

create table sessions (
    token_hash text primary key,
    name text not null references users,
    started_at timestamptz not null,
    seen_at timestamptz not null
);

-- Recent log-ins that failed, or that are still being checked.
create table login_attempts (
    name text not null,
    address text not null,
    at timestamptz not null
);

-- The key that signs cookies. Every desk on this database uses the same one.
create table cookie_key (
    single boolean primary key default true check (single),
    key text not null
);

-- What a proposal was shown to do, by its digest.
create table previews (
    digest text primary key,
    shown jsonb not null
);

create table proposals (
    proposal_id bigint generated always as identity primary key,
    action text not null,
    title text not null,
    details jsonb not null,
    reason text,
    entity text,  -- Set if an entity sent it.
    needs_officer boolean not null,
    proposed_by text not null references users,
    proposed_at timestamptz not null,
    state text not null,
    digest text references previews,
    decided_by text references users,
    outcome text,
    changed_at timestamptz not null,
    starts integer not null default 0,  -- How often a desk has begun the present step.
    check (not needs_officer or state not in ('accepted', 'done') or coalesce(decided_by <> proposed_by, false))
);
create index on proposals (state);
create index on proposals (entity, proposal_id);

create table proposal_files (
    proposal_id bigint not null references proposals,
    position integer not null,
    part integer not null,
    name text not null,
    content bytea not null,
    primary key (proposal_id, position, part)
);

create table desk_log (
    log_id bigint generated always as identity primary key,
    at timestamptz not null,
    actor text not null,
    event text not null,
    subject text not null,
    note text,
    proposal_id bigint references proposals,
    digest text references previews
);
create index on desk_log (proposal_id);

-- A row that the desk writes carries its proposal. A row without one came from a command or from the daemon.
do $$
declare
    name text;
begin
    foreach name in array array['changes', 'statements', 'ledger_entries'] loop
        execute format('alter table %I add proposal_id bigint', name);
        execute format('alter table %I alter proposal_id set default '
                       'nullif(current_setting(''santulan.proposal'', true), '''')::bigint', name);
    end loop;
end $$;
create index on changes (received_at) where reason is not null;

create table objections (
    objection_id bigint generated always as identity primary key,
    entity text not null,
    account text not null,
    span text not null,
    first_day date not null,
    revision integer,  -- The statement objected to. Null if the period had none yet.
    date date,
    block smallint,
    grounds text not null,
    raised_by text not null references users,
    raised_at timestamptz not null
);
create index on objections (entity);

create table objection_replies (
    reply_id bigint generated always as identity primary key,
    objection_id bigint not null references objections,
    outcome text not null check (outcome in ('note', 'referred', 'answered', 'revised')),
    text text not null,
    revision integer,  -- The revision that answers the objection.
    author text not null references users,
    at timestamptz not null
);
create index on objection_replies (objection_id);

-- One row for each message and address. It stays after the message is sent, so that none is sent twice.
create table outbox (
    mail_id bigint generated always as identity primary key,
    kind text not null,
    entity text not null,
    reference text not null,
    address text not null,
    state text not null default 'waiting' check (state in ('waiting', 'sent', 'not needed')),
    attempts integer not null default 0,
    next_at timestamptz not null,  -- Once it is sent, the time at which it was sent.
    error text,
    unique (kind, entity, reference, address)
);
create index on outbox (next_at) where state = 'waiting';

-- An entity's pages read its own rows alone, however large the state is.
create index on run_lines (party, run_id);
create index on ledger_entries (party);
create index on entities (entity);
create index on points (point);
create index on points (from_party);
create index on points (to_party);
create index on meters (meter);
create index on meters (point);

call append_only('previews', 'desk_log', 'objections', 'objection_replies');
