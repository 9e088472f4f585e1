-- Checks before issue.

-- The person who prepared the draft, and the reason for issuing in spite of open checks.
alter table statements add preparer text, add accepted text;

-- The checks of each account's latest draft, for `status` and the metrics. It is derived.
create table draft_checks (
    account text not null,
    first_day date not null,
    run_id bigint not null,
    watermark bigint not null,
    fingerprint text not null,
    checks jsonb not null,
    primary key (account, first_day)
);
