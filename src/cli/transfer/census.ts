import type { UserRecord } from '../../protocol/gen/hufu/auth/v1/admin.js';
import type { ParsedRecord } from '../../server/import/record.js';
import { hashKind } from '../../server/passwords/hashes/index.js';
import type { Outcome } from './standing/standing.js';
import { withoutHash } from './words.js';

/** A row as it was understood. `password` is the kind of its hash. */
export type Sample = Omit<UserRecord, 'passwordHash' | 'disabled'> & {
  line: number;
  status: Outcome;
  password: string;
};

const FIRST_SAMPLES = 3;
const MAX_SAMPLES = 8;

/** Counts the users of a file as they were understood, whether or not the server has them. */
export class Census {
  readonly counts = { enabled: 0, disabled: 0, withoutPassword: 0, withSecondFactor: 0 };
  readonly hashKinds: Record<string, number> = {};
  /** The first rows, and then the first of each other status and kind of hash. */
  readonly sample: Sample[] = [];

  add(line: number, record: ParsedRecord, status: Outcome): void {
    const password = record.passwordHash && hashKind(record.passwordHash);
    if (status !== 'skipped') {
      this.counts[status]++;
      if (password) this.hashKinds[password] = (this.hashKinds[password] ?? 0) + 1;
      else this.counts.withoutPassword++;
      if (record.factor) this.counts.withSecondFactor++;
    }

    const { sample } = this;
    const isNewStatus = !sample.some((row) => row.status === status);
    const isNewKind = sample.length < MAX_SAMPLES && !sample.some((row) => row.password === password);
    if (sample.length >= FIRST_SAMPLES && !isNewStatus && !isNewKind) return;
    const { passwordHash: _hash, factor: _factor, disabled: _disabled, ...shown } = record;
    const [nickname, avatar] = [withoutHash(shown.nickname), withoutHash(shown.avatar)];
    sample.push({ line, ...shown, nickname, avatar, status, password });
  }
}
