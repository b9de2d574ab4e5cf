import type { Clock } from '../../runtime/clock.js';
import type { Actor } from '../access/actor.js';
import type { RoleCatalog } from '../access/role-catalog.js';
import { requireMayServe } from '../accounts/edit-rules.js';
import { lockUser, type User } from '../accounts/users.js';
import { conclude } from '../audit/commit.js';
import { inTransaction } from '../database/database.js';
import type { Sql } from '../database/schema.js';
import { forgiveCodes, PURPOSES, reachedLimits } from './one-time-codes.js';
import { forgiveOtps, type SecondFactors } from './second-factors.js';
import type { Throttle } from './throttle.js';

export interface UserLimitsOptions {
  db: Sql;
  roles: RoleCatalog;
  throttle: Throttle;
  factors: SecondFactors;
  clock: Clock;
}

interface Reached {
  name: string;
  until: Date;
}

/** All the rate limits of one user, wherever each is counted. */
export class UserLimits {
  constructor(private readonly options: UserLimitsOptions) {}

  /** Each kind of limit once, with its latest end. The addresses are left to those who may read the audit log. */
  async reachedBy(userId: string): Promise<Reached[]> {
    const { db, throttle, factors, clock } = this.options;
    const codes = PURPOSES.map((purpose) => reachedLimits(db, userId, purpose, clock()));
    const all = await Promise.all([throttle.reachedBy(userId), factors.reachedBy(userId), ...codes]);
    const sorted = all.flatMap((limits) => limits ?? []).sort((a, b) => a.until - b.until);
    return [...new Map(sorted.map(({ name, until }) => [name, { name, until: new Date(until) }])).values()];
  }

  /** Returns the limits that had been reached. */
  async unlock(actor: Actor, found: User): Promise<Reached[]> {
    const { db, roles, throttle, clock } = this.options;
    const userId = found.id;
    requireMayServe(actor.authority, await roles.refresh(), found);
    if (!actor.authority.everything) await throttle.countUnlock(userId);
    const reached = await this.reachedBy(userId);
    await inTransaction(db, async (transaction) => {
      const user = await lockUser(transaction, userId);
      requireMayServe(actor.authority, await roles.refresh(transaction), user);
      // In the order in which a login locks them.
      await forgiveOtps(transaction, userId);
      await forgiveCodes(transaction, userId);
      const detail = reached.map(({ name }) => name).join(', ');
      await conclude(transaction, actor, clock(), [{ kind: 'user_unlock', userId, detail }]);
    });
    // After the commit, so that no guesses are given back without an audit entry.
    await throttle.unlock(userId);
    return reached;
  }
}
