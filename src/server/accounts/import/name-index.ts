import { foldName, foldPhone } from '../identifiers.js';

const NAME_FIELDS = ['id', 'username', 'email', 'phone'] as const;

type NameField = (typeof NAME_FIELDS)[number];
export type Names = Record<NameField, string>;

/** One user's `field` is `owner`'s `theirs`. */
export interface Clash<Owner> {
  field: NameField;
  theirs: NameField;
  owner: Owner;
}

/**
 * Finds names that would lead one user's login to another. Old tables are full of user names and phones that equal
 * somebody's numeric id, so those pass: a login tries the id last.
 */
export class NameIndex<Owner> {
  readonly #owners = {
    id: new Map<string, Owner>(),
    username: new Map<string, Owner>(),
    email: new Map<string, Owner>(),
    phone: new Map<string, Owner>(),
  };
  /** User names such as "+8613800000000", by the phone that they spell. */
  readonly #spelledPhones = new Map<string, Owner>();

  /** A name stays with its first owner. */
  add(names: Names, owner: Owner): void {
    for (const field of NAME_FIELDS) {
      const key = foldName(names[field]);
      if (key && !this.#owners[field].has(key)) this.#owners[field].set(key, owner);
    }
    const phone = foldPhone(names.username);
    if (phone && phone !== names.username) this.#spelledPhones.set(phone, owner);
  }

  clashes(names: Names): Clash<Owner>[] {
    return NAME_FIELDS.flatMap((field) => (names[field] && this.#clash(field, foldName(names[field]))) || []);
  }

  #clash(field: NameField, key: string): Clash<Owner> | undefined {
    const numeric = /^\d+$/.test(key);
    for (const theirs of NAME_FIELDS) {
      if (numeric && (field === 'id') !== (theirs === 'id')) continue;
      const spelling = field === 'username' && theirs === 'phone' ? (foldPhone(key) ?? key) : key;
      const owner = this.#owners[theirs].get(spelling);
      if (owner !== undefined) return { field, theirs, owner };
    }
    const owner = field === 'phone' ? this.#spelledPhones.get(key) : undefined;
    return owner === undefined ? undefined : { field, theirs: 'username', owner };
  }
}
