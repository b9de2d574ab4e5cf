interface Closable {
  destroyed?: boolean;
  on(event: 'close' | 'error', listener: () => void): unknown;
  off(event: 'close', listener: () => void): unknown;
}

/** A socket, or a response of `node:http` or `node:http2`. */
type Writable = Closable & { writableEnded: boolean };

export type Until = Writable | AbortSignal;

export interface Lifetime {
  isOver(): boolean;
  /** Returns a function that removes the listener. */
  onEnd(listener: () => void): () => void;
}

export function lifetimeOf(until: Until): Lifetime {
  if (until instanceof AbortSignal) return signalLifetime(until);
  // Node's request is not writable. It closes as soon as its body is read, and would stop the watch of an open stream.
  if (typeof until?.writableEnded !== 'boolean') {
    throw new TypeError("until must be the socket of an upgrade, Node's response, or an AbortSignal");
  }
  // Node hands over the socket of an upgrade with no such listener, so a reset during the check would end the process.
  until.on('error', () => {});

  // A response that waits behind a pipelined one is never told that its connection has closed.
  const { req } = until as { req?: { stream?: Closable; socket?: Closable } };
  const parts = [until, req?.stream ?? req?.socket ?? []].flat();
  return {
    isOver: () => parts.some((part) => part.destroyed),
    onEnd(listener) {
      for (const part of parts) part.on('close', listener);
      return () => {
        for (const part of parts) part.off('close', listener);
      };
    },
  };
}

function signalLifetime(signal: AbortSignal): Lifetime {
  return {
    isOver: () => signal.aborted,
    onEnd(listener) {
      signal.addEventListener('abort', listener);
      return () => signal.removeEventListener('abort', listener);
    },
  };
}
