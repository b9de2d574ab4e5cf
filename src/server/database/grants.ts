/** A statement for a migration that adds tables. The servers may run under another role than the migration. */
export function grantToServers(...tables: string[]): string {
  return `do $$
  declare writer text;
  begin
    for writer in
      select case grantee when 0 then 'public' else grantee::regrole::text end
      from pg_class, aclexplode(relacl) where pg_class.oid = 'journal'::regclass and privilege_type = 'INSERT'
    loop
      execute format('grant select, insert, update, delete on ${tables.join(', ')} to %s', writer);
    end loop;
  end $$`;
}
