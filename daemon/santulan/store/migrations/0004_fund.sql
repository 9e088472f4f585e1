-- The fund: its inputs, its double-entry ledger, and what is derived from them for dashboards.

create table holidays (
    date date not null,
    name text,
    working boolean not null,
    change_id bigint not null
);

create table receipts (
    reference text not null,
    entity text not null,
    date date not null,
    amount_paise bigint not null,
    book text not null,
    statement text,
    change_id bigint not null
);

create table lcs (
    lc text not null,
    entity text not null,
    amount_paise bigint not null,
    first_day date not null,
    last_day date not null,
    bank text,
    change_id bigint not null
);

create table audits (
    year_ended date not null,
    audited_on date not null,
    submitted_on date,
    auditor text,
    change_id bigint not null
);

-- One act. `amount_paise` is positive when it is to the party's credit. `date` is the day from which it counts.
create table ledger_entries (
    entry_id bigint generated always as identity primary key,
    book text not null check (book in ('deviation', 'transmission')),
    kind text not null,
    date date not null,
    party text,
    amount_paise bigint not null,
    reference text,
    against text,  -- The statement that is paid or disputed, or the LC that is drawn or restored.
    memo text,
    signatories text[] not null,
    reverses bigint unique references ledger_entries,
    -- A bill's period, and its terms as they stood on the billing date.
    span text,
    first_day date,
    pack text,
    due_on date,
    interest_percent numeric,
    interest_per text,
    grace_days integer,
    grace_charged boolean,
    actor text not null check (actor <> ''),
    created_at timestamptz not null,
    postings integer not null check (postings >= 2),
    unique (entry_id, postings)
);
create index on ledger_entries (book, party);
create unique index on ledger_entries (reference, party) where kind = 'bill' and pack is not null;

-- An entry says how many postings it has and each takes one of those places, so none can be added later.
create table ledger_postings (
    entry_id bigint not null,
    position integer not null,
    postings integer not null,
    account text not null,
    head text,
    debit_paise bigint not null check (debit_paise <> 0),  -- A credit is negative.
    primary key (entry_id, position),
    foreign key (entry_id, postings) references ledger_entries (entry_id, postings),
    check (position between 1 and postings)
);

create function refuse_unbalanced() returns trigger language plpgsql as $$
begin
    if not (select count(*) = new.postings and sum(debit_paise) = 0
            from ledger_postings where entry_id = new.entry_id) then
        raise exception 'ledger entry % does not balance', new.entry_id using errcode = 'check_violation';
    end if;
    return null;
end $$;

create constraint trigger balanced after insert on ledger_entries
    deferrable initially deferred for each row execute function refuse_unbalanced();

call append_only('holidays', 'receipts', 'lcs', 'audits', 'ledger_entries', 'ledger_postings');

create view ledger as
select entry_id, position, book, date, kind, party, account, head, debit_paise, reference, against, memo,
       signatories, reverses, actor, created_at
from ledger_entries join ledger_postings using (entry_id, postings);

-- A party's debit is what it owes; the bank's is what the book holds.
create view ledger_balances as
select book, account, case when account in ('party', 'lc-drawn', 'disputed') then party end as party,
       sum(debit_paise)::bigint as debit_paise
from ledger group by 1, 2, 3;

-- The three tables below are derived, and rebuilt when the day, the ledger, an input or a pack changes.

create table fund_dues (
    book text not null,
    party text not null,
    statement text,
    billed_on date not null,
    due_on date,
    billed_paise bigint not null,
    unpaid_paise bigint not null,
    interest_paise bigint not null,
    overdue_paise bigint not null,
    days_late integer not null
);

create table lc_positions (
    entity text primary key,
    required_paise bigint not null,
    held_paise bigint not null,
    shortfall_paise bigint not null,
    to_draw_paise bigint not null,
    expires_on date
);

create table fund_refreshed (
    as_of date not null,
    fingerprint text not null
);

-- Why a job last failed to settle or issue a period.
create table refusals (
    account text not null,
    first_day date not null,
    cause text not null,
    refused_at timestamptz not null,
    primary key (account, first_day)
);
