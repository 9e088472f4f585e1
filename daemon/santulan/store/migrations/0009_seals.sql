-- Grants can stop a role from changing or deleting a run's rows, but not from adding one to a run that was issued.

create function refuse_adding_to_sealed_run() returns trigger language plpgsql as $$
begin
    if exists (select from added a where exists (select from statements s where s.run_id = a.run_id))
        or exists (select from added a where exists (select from run_parts p where p.part_id = a.run_id)) then
        raise exception 'a run that was issued or built on takes no more %', tg_table_name
            using errcode = 'insufficient_privilege';
    end if;
    return null;
end $$;

create trigger sealed after insert on run_frames referencing new table as added
    for each statement execute function refuse_adding_to_sealed_run();
create trigger sealed after insert on run_lines referencing new table as added
    for each statement execute function refuse_adding_to_sealed_run();
create trigger sealed after insert on run_parts referencing new table as added
    for each statement execute function refuse_adding_to_sealed_run();
