let roles = 0;

/** A new role with these permissions; returns its key. */
export async function createRole(hufu, ...permissions) {
  const request = { key: `role${++roles}`, permissions: permissions.map((name) => ({ name })) };
  return (await hufu.root.admin.createRole(request)).role.key;
}

/** A new user, signed in, with no password unless `fields` has one. `as` holds the options of a call made as them. */
export async function createPerson(hufu, fields = {}, login = {}) {
  const user = await hufu.createUser({ password: '', ...fields });
  const { tokens, session } = await hufu.signIn(user, login);
  return { ...user, tokens, session, as: { accessToken: tokens.accessToken } };
}

/** A signed-in user who holds exactly these permissions. */
export async function createHolder(hufu, ...permissions) {
  return createPerson(hufu, { roles: [await createRole(hufu, ...permissions)] });
}

/** Every row of a paged list. */
export async function listAll(list, name, request = {}) {
  const rows = [];
  let pageToken = '';
  do {
    const page = await list({ ...request, pageToken });
    rows.push(...page[name]);
    pageToken = page.nextPageToken;
  } while (pageToken);
  return rows;
}

/** A user's audit entries, of one kind or all, oldest first. */
export async function auditOf(hufu, user, kind = '') {
  await hufu.server.core.audit.flush();
  return (await hufu.root.admin.listAuditEntries({ userId: user.id, kind, pageSize: 1000 })).entries.reverse();
}
