import type { OnlineMigration } from '../indexes.js';
import { initial } from './0001-initial.js';
import { history } from './0002-history.js';
import { roles } from './0003-roles.js';
import { passwordOrigin } from './0004-password-origin.js';
import { numericNames } from './0005-numeric-names.js';
import { listeners } from './0006-listeners.js';
import { secondFactor } from './0007-second-factor.js';
import { voidCodesOnGrant } from './0008-void-codes.js';
import { listIndexes } from './0009-list-indexes.js';
import { apiKeys } from './0010-api-keys.js';
import { suspensions } from './0011-suspensions.js';
import { searchIndexes } from './0012-search-indexes.js';
import { events } from './0013-events.js';
import { webhook } from './0014-webhook.js';
import { accounts } from './0015-accounts.js';
import { sessionHistory } from './0016-session-history.js';
import { journalByUser } from './0017-journal-by-user.js';

/** The schema's versions. Each must leave the release before it working, because that runs during an upgrade. */
export const MIGRATIONS: Record<string, OnlineMigration> = {
  '0001-initial': initial,
  '0002-history': history,
  '0003-roles': roles,
  '0004-password-origin': passwordOrigin,
  '0005-numeric-names': numericNames,
  '0006-listeners': listeners,
  '0007-second-factor': secondFactor,
  '0008-void-codes': voidCodesOnGrant,
  '0009-list-indexes': listIndexes,
  '0010-api-keys': apiKeys,
  '0011-suspensions': suspensions,
  '0012-search-indexes': searchIndexes,
  '0013-events': events,
  '0014-webhook': webhook,
  '0015-accounts': accounts,
  '0016-session-history': sessionHistory,
  '0017-journal-by-user': journalByUser,
};
