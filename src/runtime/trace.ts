import { randomUUID } from 'node:crypto';

/** What ties the log lines of one request together, across gateway and server. */
export interface Trace {
  requestId: string;
  /** W3C Trace Context, passed on as it came: Hufu opens no spans of its own. */
  traceparent: string;
}

const REQUEST_ID = /^[\w.:=+/-]{1,128}$/;
const TRACEPARENT = /^(?!ff)[\da-f]{2}-(?!0{32})[\da-f]{32}-(?!0{16})[\da-f]{16}-[\da-f]{2}$/;

/** Keeps what the caller sent where it is well formed, and makes up the rest. */
export function continueTrace(requestId: string | undefined, traceparent: string | undefined): Trace {
  const fresh = randomUUID();
  return {
    requestId: requestId && REQUEST_ID.test(requestId) ? requestId : fresh,
    traceparent: traceparent && TRACEPARENT.test(traceparent) ? traceparent : startTrace(fresh.replaceAll('-', '')),
  };
}

function startTrace(traceId: string): string {
  return `00-${traceId}-${traceId.slice(16)}-00`;
}
