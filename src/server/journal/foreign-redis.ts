import { UsageError } from '../../protocol/errors.js';

/** This Redis and this Postgres do not belong together. */
export class ForeignRedis extends UsageError {
  constructor(readonly kind: keyof typeof REFUSALS) {
    super(REFUSALS[kind]);
  }
}

const REFUSALS = {
  unrelated:
    'this Redis holds the sessions of another Hufu installation; give each its own Redis database, ' +
    'or run `hufu rebind --discard-sessions` if the other is gone',
  copy:
    'this Redis belongs to another copy of this Postgres database; give each its own Redis database, ' +
    'or run `hufu rebind` after a restore or a move',
  rival:
    'other servers are using this Redis with another Postgres; give each installation its own Redis database, ' +
    'or stop those servers first',
};
