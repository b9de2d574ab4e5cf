/** The deadline of every call. */
export const CALL_TIMEOUT = 2500;
/** A write that was sent just before the deadline still has to reach its store. */
const IN_TRANSIT = 500;

/** A call as its client saw it. Times are those of `performance.now()`. */
export interface Call {
  kind: string;
  server: string;
  started: number;
  ended: number;
  /** `OK`, or why it failed. */
  reason: string;
}

/** A call without a response may or may not have happened. */
export const isUnanswered = (call: Call) => call.reason === 'UNAVAILABLE';

/** The last moment at which a call that did not succeed can still write. */
export const lastChance = (call: Call) => call.started + CALL_TIMEOUT + IN_TRANSIT;

/** Whether a call was under way at any time between two moments. */
export const overlaps = (call: Call, from: number, to: number) => call.ended > from && call.started < to;

export const deviceOf = ({ platform }) => ({ platform, fingerprint: `a-${platform}-device` });
