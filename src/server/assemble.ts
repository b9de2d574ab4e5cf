import type { Registry } from 'prom-client';
import { createAddressMatcher } from '../runtime/addresses.js';
import { type Clock, DAY } from '../runtime/clock.js';
import type { Resources } from '../runtime/lifecycle.js';
import type { Logger } from '../runtime/logger.js';
import type { Timing } from '../runtime/timing.js';
import { KeyChanges } from './access/key-changes.js';
import { KeyCheck } from './access/key-check.js';
import { RoleCatalog } from './access/role-catalog.js';
import { RoleChanges } from './access/role-changes.js';
import { Suspensions } from './accounts/suspensions.js';
import { UserChanges } from './accounts/user-changes.js';
import { Users } from './accounts/users.js';
import { AuditQueue } from './audit/queue.js';
import { type FeedSources, RevocationFeed } from './caching/feed.js';
import { createListenerStore } from './caching/listener-store.js';
import { Listeners } from './caching/listeners.js';
import { assembleCredentials } from './credentials/assemble.js';
import type { Database } from './database/database.js';
import type { Core } from './grpc/core.js';
import { ServerMetrics } from './grpc/metrics.js';
import { HistoryFollower } from './history/follower.js';
import { HistoryQueue } from './history/queue.js';
import { entriesAfter } from './journal/entries.js';
import { readHead } from './journal/head.js';
import { openBreachList } from './passwords/breached/open.js';
import { PasswordRules } from './passwords/password-rules.js';
import { usesRedis } from './redis/settings.js';
import { LegacyKeys } from './sessions/legacy-keys.js';
import { termsFrom } from './sessions/policies.js';
import { Sessions } from './sessions/sessions.js';
import type { ServerSettings } from './settings.js';
import { type LiveStores, openRedisStores, openSqlStores } from './stores.js';
import { createKeyring } from './tokens/keyring.js';
import { TokenSigner } from './tokens/sign.js';
import { TokenVerifier } from './tokens/verify.js';

export interface Parts {
  settings: ServerSettings;
  database: Database;
  clock: Clock;
  timing: Timing;
  logger: Logger;
  registry: Registry;
  resources: Resources;
}

/** Wires the server's parts together. It waits for no store. */
export async function assemble(parts: Parts): Promise<{ core: Core; stores: LiveStores }> {
  const { settings, database, clock, timing, logger, registry, resources } = parts;
  const { db } = database;
  const metrics = new ServerMetrics(registry);
  const terms = termsFrom(settings);
  const breachFile = settings.HUFU_BREACHED_PASSWORDS_FILE;
  const breached = breachFile ? await openBreachList(breachFile) : undefined;
  resources.defer(() => breached?.close());

  const keyring = await createKeyring({
    secret: settings.JWT_SECRET,
    previousSecret: settings.JWT_SECRET_PREVIOUS,
    privateKey: settings.JWT_PRIVATE_KEY,
    publicKeys: settings.JWT_PUBLIC_KEYS,
  });
  const audience = { issuer: settings.JWT_ISSUER, audience: settings.JWT_AUDIENCE };
  const signer = new TokenSigner(keyring, audience, terms, settings.HUFU_USER_ID_CLAIM);

  const legacyKeys = settings.HUFU_REDIS_LEGACY_KEYS;
  const legacy = legacyKeys ? new LegacyKeys((user, session) => signer.access(user, session), clock) : undefined;
  const naming = { phoneRegion: settings.HUFU_PHONE_REGION, newIds: settings.HUFU_NEW_USER_IDS };
  const users = new Users(database);
  const listeners = new Listeners(createListenerStore(database), timing);
  const stores = usesRedis(settings)
    ? openRedisStores({ settings, database, listeners, users, legacy, clock, timing, logger, metrics, resources })
    : openSqlStores(database, listeners, clock);
  const { store, journal, restorer, lostChanges, guardIds } = stores;
  const queue = new HistoryQueue(database, clock);
  const sessions = new Sessions({
    store,
    journal,
    history: queue,
    restorer,
    terms,
    uuids: keyring.uuids,
    clock,
    legacyKeys,
  });
  const history = { queue, follower: new HistoryFollower({ db: database.bulk, users, sessions, clock }) };

  const roles = new RoleCatalog(db, logger);
  const feedSources: FeedSources = {
    listeners,
    head: () => readHead(db),
    drain: stores.drain,
    entriesAfter: (number, limit) => entriesAfter(db, number, limit),
    rolesVersion: async () => (await roles.refresh()).version,
    key: keyring.tagKey,
    rules: [
      settings.JWT_SECRET_PREVIOUS,
      keyring.jwks.keys.map(({ kid }) => kid).sort(),
      audience,
      terms,
      legacyKeys,
      // Left out while it is off, so that caches see the same rules on a server of release 0.2.0.
      ...(settings.HUFU_REQUIRE_SECOND_FACTOR ? ['second factor'] : []),
    ],
  };
  const feed = new RevocationFeed(feedSources, timing);
  const userChanges = new UserChanges(db, roles, sessions, lostChanges, guardIds, clock, naming);
  const suspensions = new Suspensions({ db, users, userChanges, clock, countRunOut: () => metrics.countRunOut() });
  const credentials = assembleCredentials(settings, {
    db,
    clock,
    users,
    userChanges,
    suspensions,
    lostChanges,
    roles,
    sessions,
    passwordRules: new PasswordRules(settings.HUFU_PASSWORD_BLOCKED_WORDS, breached),
    counters: stores.counters,
    phoneRegion: naming.phoneRegion,
    codeKeys: keyring.codeKeys,
    challengeKeys: keyring.challengeKeys,
    countOtp: (outcome) => metrics.countOtp(outcome),
  });
  const audit = new AuditQueue(database.bulk);
  metrics.watch('postgres_up', database.isWritable);
  metrics.watch('roles_stale', () => roles.isStale);
  metrics.watch('api_keys_expiring', () => roles.current.keysExpiring(clock(), clock() + 7 * DAY));
  metrics.watch('leases_in_use', () => listeners.has('leasing'));
  metrics.watch('polls_waiting', () => feed.waiting);
  metrics.watch('password_checks_queued', () => credentials.passwords.waiting);
  metrics.watch('durable_sessions', () => restorer !== undefined);
  metrics.watch('history_queued', () => queue.length);
  metrics.watch('audit_queued', () => audit.length);
  metrics.watchDroppedAudit(() => audit.dropped);

  const core: Core = {
    clock,
    logger,
    metrics,
    database,
    sessions,
    history,
    listeners,
    feed,
    keyring,
    signer,
    verifier: new TokenVerifier(keyring, audience, clock),
    users,
    naming,
    guardIds,
    userChanges,
    suspensions,
    roles,
    roleChanges: new RoleChanges(db, roles, clock),
    keyCheck: new KeyCheck({
      fixedKeys: settings.HUFU_API_KEYS,
      database,
      roles,
      clock,
      count: (cause) => metrics.countKeyRefusal(cause),
    }),
    keyChanges: new KeyChanges(db, roles, clock),
    ...credentials,
    audit,
    registration: settings.HUFU_REGISTRATION,
    features: settings.HUFU_SELF_SERVICE,
    reauthenticateAfter: settings.HUFU_REAUTHENTICATE_AFTER,
    verifyNeedsSecondFactor: settings.HUFU_REQUIRE_SECOND_FACTOR,
    adminNeedsSecondFactor: settings.HUFU_ADMIN_SECOND_FACTOR || settings.HUFU_REQUIRE_SECOND_FACTOR,
    isTrustedPeer: createAddressMatcher(settings.HUFU_TRUSTED_PEERS),
  };
  return { core, stores };
}
