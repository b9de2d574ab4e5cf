import type { UserRecord } from '../../protocol/gen/hufu/auth/v1/admin.js';
import type { Columns, Field } from './columns.js';
import { guard } from './spreadsheet.js';

export interface Format {
  header: string;
  line(user: UserRecord): string;
}

const EXPORTED = {
  id: (user) => user.id,
  username: (user) => user.username,
  email: (user) => user.email,
  phone: (user) => user.phone,
  nickname: (user) => user.nickname,
  avatar: (user) => user.avatar,
  password: (user) => user.passwordHash,
  status: (user) => (user.disabled ? 'disabled' : 'enabled'),
  roles: (user) => user.roles,
  created_at: (user) => user.createdAt?.toISOString() ?? '',
} satisfies Partial<Record<Field, (user: UserRecord) => string | string[]>>;

const EXPORTED_FIELDS = Object.keys(EXPORTED);

export function isOwnExport({ names }: Columns): boolean {
  return names.join() === EXPORTED_FIELDS.join();
}

function delimited(delimiter: string): Format {
  // A semicolon is quoted too, since many a spreadsheet splits on it.
  const cell = (text: string) => (/[",;]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text);
  const row = (texts: string[]) => `${texts.map((text) => cell(guard(text))).join(delimiter)}\n`;
  return {
    header: row(EXPORTED_FIELDS),
    line: (user) => row(Object.values(EXPORTED).map((read) => [read(user)].flat().join('|'))),
  };
}

const jsonl: Format = {
  header: '',
  line: (user) =>
    `${JSON.stringify(Object.fromEntries(Object.entries(EXPORTED).map(([name, read]) => [name, read(user)])))}\n`,
};

export const FORMATS = { csv: delimited(','), tsv: delimited('\t'), jsonl };
