import { pair } from './pair.js';
import { strictPair } from './strict-pair.js';
import { v1 } from './v1.js';
import { v2 } from './v2.js';

export const DIALECTS = [v1, v2, pair, strictPair];

/** Speaks for every path that is no dialect's own. */
export const DEFAULT_DIALECT = pair;
