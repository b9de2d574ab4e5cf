import { emailKey } from './emails.js';
import { foldName, foldPhone, NAME_FIELDS } from './identifiers.js';
import { type PhoneRegion, phoneKey } from './phones.js';

export const ID_AND_NAMES = ['id', ...NAME_FIELDS] as const;

type NameField = (typeof ID_AND_NAMES)[number];
export type Names = Record<NameField, string>;

/** One user's `field` is `owner`'s `theirs`. */
export interface Clash<Owner> {
  field: NameField;
  theirs: NameField;
  owner: Owner;
  /** The two are different spellings of one name. Two users who are stored already may have such a pair. */
  respelled?: true;
}

/**
 * Finds names that would lead one user's login to another. Old tables are full of user names and phones that equal
 * somebody's numeric id, so those pass: a login tries the id last.
 */
export class NameIndex<Owner> {
  readonly #owners = byField<Owner>();
  /** By key, the names that are not their own key. Plain names are, and so cost nothing here. */
  readonly #respelled = byField<Owner>();

  constructor(private readonly region: PhoneRegion) {}

  /** A name stays with its first owner. */
  add(names: Names, owner: Owner): void {
    for (const field of ID_AND_NAMES) {
      const name = foldName(names[field]);
      if (!name || this.#owners[field].has(name)) continue;
      this.#owners[field].set(name, owner);
      const key = this.#keyOf(field, name);
      if (key && key !== name) this.#respelled[field].set(key, owner);
    }
  }

  /** For each field, the owner of that very spelling if there is one, else of another. */
  clashes(names: Names): Clash<Owner>[] {
    return ID_AND_NAMES.flatMap((field) => {
      const name = foldName(names[field]);
      return (name && (this.#exactClash(field, name) ?? this.#respelledClash(field, name))) || [];
    });
  }

  #exactClash(field: NameField, name: string): Clash<Owner> | undefined {
    const numeric = /^\d+$/.test(name);
    for (const theirs of ID_AND_NAMES) {
      if (numeric && (field === 'id') !== (theirs === 'id')) continue;
      const owner = this.#owners[theirs].get(name);
      if (owner !== undefined) return { field, theirs, owner };
    }
    return undefined;
  }

  #respelledClash(field: NameField, name: string): Clash<Owner> | undefined {
    const key = this.#keyOf(field, name);
    if (!key) return undefined;
    for (const theirs of rivalsOf(field, key)) {
      const owner = this.#respelled[theirs].get(key) ?? (key === name ? undefined : this.#owners[theirs].get(key));
      if (owner !== undefined) return { field, theirs, owner, respelled: true };
    }
    return undefined;
  }

  #keyOf(field: NameField, name: string): string | undefined {
    if (field === 'id') return undefined;
    if (name.includes('@')) return emailKey(name);
    const phone = field === 'phone' ? name : foldPhone(name);
    return phone && phoneKey(phone, this.region);
  }
}

/** Two user names that only read as one phone, such as 2024-0001 and 20240001, are different names. */
function rivalsOf(field: NameField, key: string): NameField[] {
  if (key.includes('@')) return ['username', 'email'];
  return field === 'phone' ? ['phone', 'username'] : ['phone'];
}

function byField<Owner>(): Record<NameField, Map<string, Owner>> {
  return { id: new Map(), username: new Map(), email: new Map(), phone: new Map() };
}
