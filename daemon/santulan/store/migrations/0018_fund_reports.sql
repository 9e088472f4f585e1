-- Today's reports of the whole fund. They are derived, and are valid while `fund_refreshed` is.
create table fund_reports (
    report text primary key,
    layout json not null,
    parquets bytea[] not null
);

create index on ledger_entries (date);
