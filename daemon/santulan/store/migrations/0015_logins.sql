-- The machine's login, beside the name that the operator gave. Each connection states it in `santulan.login`.
-- The default is set in a second step, so that rows from before this migration keep no login.
do $$
declare
    name text;
begin
    foreach name in array array['changes', 'statements', 'ledger_entries', 'dismissals'] loop
        execute format('alter table %I add column if not exists login text', name);
        execute format('alter table %I alter column login set default nullif(current_setting(%L, true), %L)',
                       name, 'santulan.login', '');
    end loop;
end $$;
