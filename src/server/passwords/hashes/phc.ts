// The PHC string format: `$<id>$<name>=<number>,…$<salt>$<key>`, in base64 without padding.

export interface Salted {
  salt: Buffer;
  key: Buffer;
}

const MAX_SALT_BYTES = 256;
/** A short key would match wrong passwords too. */
const KEY_BYTES = { min: 16, max: 128 };

export function toBase64(bytes: Buffer): string {
  return bytes.toString('base64').replaceAll('=', '');
}

/** With or without padding. Unlike `Buffer.from`, it does not skip over damage. */
export function fromBase64(text: string): Buffer | undefined {
  const bytes = Buffer.from(text, 'base64');
  return text === toBase64(bytes) || text === bytes.toString('base64') ? bytes : undefined;
}

export function writePhc(id: string, costs: Record<string, number | string>, { salt, key }: Salted): string {
  const named = Object.entries(costs).map(([name, value]) => `${name}=${value}`);
  return `$${id}$${named.join()}$${toBase64(salt)}$${toBase64(key)}`;
}

/** passlib writes a dot for base64's plus. */
export function readSalted(saltText: string, keyText: string): Salted | undefined {
  const [salt, key] = [saltText, keyText].map((text) => fromBase64(text.replaceAll('.', '+')));
  const fits =
    salt && key && salt.length <= MAX_SALT_BYTES && key.length >= KEY_BYTES.min && key.length <= KEY_BYTES.max;
  return fits ? { salt, key } : undefined;
}

/** NaN if it is missing. */
export function readCost(costs: string, name: string): number {
  return Number(new RegExp(`(?:^|,)${name}=(\\d+)`).exec(costs)?.[1]);
}
