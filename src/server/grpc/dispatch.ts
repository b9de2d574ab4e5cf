import type { Server, ServerUnaryCall, sendUnaryData } from '@grpc/grpc-js';
import { asHufuError, HufuError, hasReason, type ReasonName } from '../../protocol/errors.js';
import { toStatus } from '../../protocol/status.js';
import { defineMethod, type RequestOf, type ResponseOf, type ServiceDescription } from '../../protocol/wire.js';
import { Throttled } from '../credentials/throttle.js';
import { ACCESS, type Access, authorize } from './access.js';
import { Call } from './call.js';
import type { Core } from './core.js';

export type Handlers<Service extends ServiceDescription> = {
  [Name in keyof Service['methods']]: (
    request: RequestOf<Service['methods'][Name]>,
    call: Call,
  ) => Promise<ResponseOf<Service['methods'][Name]>>;
};

type Handler = (request: unknown, call: Call) => Promise<unknown>;

const UNREADABLE = Symbol('unreadable');

/** Failures that mean that the target of a revocation is already gone. Callers treat them as success. */
const GONE: ReasonName[] = [
  'SESSION_ENDED',
  'SESSION_REPLACED',
  'SESSION_FORCED_OUT',
  'TOKEN_REUSED',
  'USER_NOT_FOUND',
  'NOT_FOUND',
];

/** Takes every call through the same steps: admit, authorise, handle, audit, wait for leases, respond, then log. */
export class Dispatcher {
  #inFlight = 0;

  constructor(
    private readonly core: Core,
    private readonly maxInFlight: number,
  ) {
    core.metrics.watch('grpc_in_flight', () => this.#inFlight);
  }

  serve<Service extends ServiceDescription>(server: Server, service: Service, handlers: Handlers<Service>): void {
    for (const [name, method] of Object.entries(service.methods)) {
      const { path, requestDeserialize, responseSerialize } = defineMethod(service, method);
      const handler = this.#wrap(method.name, ACCESS[`${service.name}/${method.name}`], handlers[name] as Handler);
      // grpc-js would answer a message that does not decode with INTERNAL, although the fault is the caller's.
      const decode = (bytes: Buffer) => {
        try {
          return requestDeserialize(bytes);
        } catch {
          return UNREADABLE;
        }
      };
      server.register(path, handler, responseSerialize, decode, 'unary');
    }
  }

  #wrap(method: string, access: Access | undefined, handler: Handler) {
    const { logger, metrics, listeners } = this.core;
    const observe = metrics.rpcObserver(method);
    const isPoll = method === 'PollRevocations';
    const usualLevel = isPoll || method.endsWith('Verify') ? 'debug' : 'info';
    // Polls spend their time waiting, and have a limit of their own.
    const weight = isPoll ? 0 : 1;

    return async (raw: ServerUnaryCall<unknown, unknown>, respond: sendUnaryData<unknown>): Promise<void> => {
      const started = performance.now();
      const call = new Call(this.core, raw);
      let response: unknown;
      let failure: HufuError | undefined;
      this.#inFlight += weight;
      try {
        if (!isPoll && this.#inFlight > this.maxInFlight)
          throw new HufuError('UNAVAILABLE', 'the server is overloaded');
        if (raw.request === UNREADABLE) throw new HufuError('INVALID_ARGUMENT', 'the message is not valid protobuf');
        if (access?.revokes) {
          call.revokes = true;
          listeners.prefetch();
        }
        if (access?.needs !== 'anyone') await authorize(call, access);
        if (access?.audit) call.requireWaiting();
        response = await handler(raw.request, call);
      } catch (error) {
        failure = asHufuError(error);
      }
      this.#inFlight -= weight;
      if (access?.audit && (failure || !access.commits)) this.#audit(call, access.audit, failure);
      if (call.revokes && (!failure || hasReason(failure, ...GONE))) await listeners.outwaitLeases();
      if (failure) respond(toStatus(failure));
      else respond(null, response);

      const elapsed = performance.now() - started;
      const reason = failure?.reason ?? 'OK';
      observe(reason, elapsed);
      const level = reason === 'INTERNAL' ? 'error' : usualLevel;
      if (logger.isLevelEnabled(level)) {
        const error = failure?.cause;
        logger[level](
          { ...call.trace, method, reason, userId: call.audit.userId, ms: Math.round(elapsed), error },
          'rpc',
        );
      }
    };
  }

  #audit(call: Call, kind: NonNullable<Access['audit']>, failure?: HufuError): void {
    const { skip, guessed, ...entry } = call.audit;
    if (failure instanceof Throttled) {
      // Of the calls that a limit refuses in one window, only the first is audited, whoever made it.
      if (failure.newlyReached.length === 0) return;
      entry.detail = `limit reached: ${failure.newlyReached.join(', ')}`;
    } else {
      // Strangers could fill the log with failures that concern nobody. Guessed passwords are kept: they are throttled.
      const anonymous = failure && !entry.userId && !call.caller && !guessed;
      if (skip || anonymous) return;
    }
    this.core.audit.add({ ...call.origin, at: this.core.clock(), kind, ...entry, reason: failure?.reason });
  }
}
