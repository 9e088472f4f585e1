-- Each backup that was written whole and did not fail its verification. `taken_at` is the moment that it shows.
create table backups (
    taken_at timestamptz not null,
    folder text not null,
    verified boolean not null,
    actor text not null
);

call append_only('backups', 'readings');
