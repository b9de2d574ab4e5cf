import type { Endpoint, Target } from '../respond.js';
import { pair } from './pair.js';
import { strictPair } from './strict-pair.js';
import { v1 } from './v1.js';
import { v2 } from './v2.js';

export const DIALECTS = [v1, v2, pair, strictPair];

/** Responds for every path that belongs to no dialect. */
export const DEFAULT_DIALECT = pair;

const TARGETS = DIALECTS.flatMap((dialect) => dialect.routes.map((route): Required<Target> => ({ dialect, route })));

/** Each route, followed by those of other dialects that take over its path when their `when` holds. */
export const ENDPOINTS = TARGETS.filter(({ route }) => !route.when).map(
  (owner): Endpoint => [owner, ...TARGETS.filter(({ route }) => route.when && route.path === owner.route.path)],
);
