-- Returned payments, the days on which bills were received, and the records that West Bengal's Code asks for.

alter table receipts add column returns text;

create table deliveries (
    statement text not null,
    entity text not null,
    received_on date not null,
    change_id bigint not null
);

create table meetings (
    date date not null,
    held boolean not null,
    minutes text,
    change_id bigint not null
);

create table lc_notices (
    entity text not null,
    date date not null,
    reference text,
    change_id bigint not null
);

call append_only('deliveries', 'meetings', 'lc_notices');

-- A bill's due date as counted from its receipt. It takes the place of the date in the bill's ledger entry.
create table due_dates (
    entry_id bigint primary key,
    due_on date not null
);

-- The last watermark at which a statement's period was settled again with the same figures.
-- A change that came before it was harmless, and so does not start the deadline of a revision.
create table statements_confirmed (
    statement_id bigint primary key,
    watermark bigint not null
);

create function confirm_statement() returns trigger language plpgsql as $$
begin
    insert into statements_confirmed
    select s.statement_id, new.watermark
    from statements s join runs issued using (run_id) join runs draft on draft.run_id = new.run_id
    where (s.account, s.first_day) = (new.account, new.first_day) and issued.digest = draft.digest
    on conflict (statement_id) do update set watermark = excluded.watermark;
    return null;
end $$;

create trigger confirms after update on settled for each row execute function confirm_statement();
