import { hasReason } from '../../src/protocol/errors.js';
import type { Exchange } from '../exchange.js';
import { Refusal } from '../failure.js';
import { text } from '../messages.js';

/** Passes on what an API key lacks. Other callers keep the route's fixed message, which their clients match on. */
export function explainDeniedKey(exchange: Exchange) {
  return (error: unknown): never => {
    if (!exchange.header('x-api-key') || !hasReason(error, 'PERMISSION_DENIED')) throw error;
    const { reason, message } = error;
    throw new Refusal(reason, {
      text: text(`X-Api-Key 权限不足：${message}`, `The X-Api-Key may not do this: ${message}`),
    });
  };
}
