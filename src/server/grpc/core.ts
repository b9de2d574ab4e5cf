import type { Clock } from '../../runtime/clock.js';
import type { Logger } from '../../runtime/logger.js';
import type { KeyChanges } from '../access/key-changes.js';
import type { KeyCheck } from '../access/key-check.js';
import type { RoleCatalog } from '../access/role-catalog.js';
import type { RoleChanges } from '../access/role-changes.js';
import type { IdGuard } from '../accounts/ids.js';
import type { Naming } from '../accounts/names.js';
import type { Suspensions } from '../accounts/suspensions.js';
import type { UserChanges } from '../accounts/user-changes.js';
import type { Users } from '../accounts/users.js';
import type { AuditQueue } from '../audit/queue.js';
import type { RevocationFeed } from '../caching/feed.js';
import type { Listeners } from '../caching/listeners.js';
import type { Credentials } from '../credentials/assemble.js';
import type { Database } from '../database/database.js';
import type { HistoryFollower } from '../history/follower.js';
import type { HistoryQueue } from '../history/queue.js';
import type { Sessions } from '../sessions/sessions.js';
import type { Keyring } from '../tokens/keyring.js';
import type { TokenSigner } from '../tokens/sign.js';
import type { TokenVerifier } from '../tokens/verify.js';
import type { ServerMetrics } from './metrics.js';

/** What handlers work with. */
export interface Core extends Credentials {
  clock: Clock;
  logger: Logger;
  metrics: ServerMetrics;
  database: Database;
  sessions: Sessions;
  history: { queue: HistoryQueue; follower: HistoryFollower };
  listeners: Listeners;
  feed: RevocationFeed;
  keyring: Keyring;
  signer: TokenSigner;
  verifier: TokenVerifier;
  users: Users;
  naming: Naming;
  guardIds: IdGuard;
  userChanges: UserChanges;
  suspensions: Suspensions;
  roles: RoleCatalog;
  roleChanges: RoleChanges;
  keyCheck: KeyCheck;
  keyChanges: KeyChanges;
  audit: AuditQueue;
  registration: 'open' | 'verified' | 'closed';
  /** The values of HUFU_SELF_SERVICE. */
  features: string[];
  reauthenticateAfter: number | undefined;
  verifyNeedsSecondFactor: boolean;
  adminNeedsSecondFactor: boolean;
  isTrustedPeer(address: string): boolean;
}
