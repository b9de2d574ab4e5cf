import type { DescMethod } from '@bufbuild/protobuf';
import type { Server, ServerUnaryCall, sendUnaryData } from '@grpc/grpc-js';
import type { AuditKind } from '../../protocol/audit-kinds.js';
import { METHODS } from '../../protocol/descriptors.js';
import { asHufuError, type HufuError, hasReason, type ReasonName } from '../../protocol/errors.js';
import { decodeRequest } from '../../protocol/request-limits.js';
import { isAdministrative, type Rpc, rpcOf } from '../../protocol/rpcs.js';
import { toStatus } from '../../protocol/status.js';
import { defineMethod, type RequestOf, type ResponseOf, type ServiceDescription } from '../../protocol/wire.js';
import { Workload } from '../../runtime/admission/workload.js';
import { NotedError } from '../audit/notes.js';
import { authorize } from './access.js';
import type { Overseer } from './admission.js';
import { Call } from './call.js';
import type { Core } from './core.js';
import type { RawCall } from './incoming.js';
import type { ServerMetrics } from './metrics.js';

export type Handlers<Service extends ServiceDescription> = {
  [Name in keyof Service['methods']]: (
    request: RequestOf<Service['methods'][Name]>,
    call: Call,
  ) => Promise<ResponseOf<Service['methods'][Name]>>;
};

type Handler = (request: unknown, call: Call) => Promise<unknown>;

type Decoder = (bytes: Buffer) => unknown;

/** Failures that mean that the target of a revocation is already gone. Callers treat them as success. */
const GONE: ReasonName[] = [
  'SESSION_ENDED',
  'SESSION_REPLACED',
  'SESSION_FORCED_OUT',
  'TOKEN_REUSED',
  'USER_NOT_FOUND',
  'NOT_FOUND',
];

/**
 * Takes every call through the same steps: admit, authorise, decode, handle, audit, wait for leases, respond, then log.
 */
export class Dispatcher implements Overseer {
  readonly #workload: Workload;
  readonly #observers = new Map<string, ReturnType<ServerMetrics['rpcObserver']>>();

  constructor(
    private readonly core: Core,
    maxInFlight: number,
  ) {
    this.#workload = new Workload(maxInFlight);
    core.metrics.watch('grpc_in_flight', () => this.#workload.requests);
  }

  serve<Service extends ServiceDescription>(server: Server, service: Service, handlers: Handlers<Service>): void {
    for (const [name, method] of Object.entries(service.methods)) {
      const { path, requestDeserialize, responseSerialize } = defineMethod(service, method);
      const decode = (bytes: Buffer) => decodeRequest(METHODS.get(path) as DescMethod, bytes, requestDeserialize);
      this.#observers.set(path, this.core.metrics.rpcObserver(method.name));
      const handler = this.#wrap(path, method.name, rpcOf(method), decode, handlers[name] as Handler);
      server.register(path, handler, responseSerialize, (bytes) => bytes, 'unary');
    }
  }

  async requireAdministrator(path: string, raw: RawCall): Promise<boolean> {
    const method = METHODS.get(path);
    const rpc = method && rpcOf(method);
    if (!rpc || !isAdministrative(rpc)) return false;
    const call = new Call(this.core, raw);
    await authorize(call, rpc).catch((error) => {
      if (rpc.audit) this.#audit(call, rpc.audit, asHufuError(error));
      throw error;
    });
    return true;
  }

  /** For a call whose request was refused before all of it had arrived. */
  countRefusal(path: string, { reason, message }: HufuError): void {
    this.#observers.get(path)?.(reason, 0);
    this.core.logger.debug({ path, reason, cause: message }, 'refused a request');
  }

  #wrap(path: string, method: string, rpc: Rpc, decode: Decoder, handler: Handler) {
    const { logger, listeners } = this.core;
    const { kind = 'other' } = rpc;
    const usualLevel = kind === 'other' ? 'info' : 'debug';

    async function work(call: Call, bytes: Buffer): Promise<unknown> {
      if (rpc.revokes) {
        call.revokes = true;
        listeners.prefetch();
      }
      if (rpc.needs !== 'anyone') await authorize(call, rpc);
      if (rpc.audit) call.requireWaiting();
      let request: unknown;
      try {
        request = decode(bytes);
      } catch (error) {
        // A request that cannot be read asked for nothing.
        call.audit.skip = true;
        throw error;
      }
      return handler(request, call);
    }

    return async (raw: ServerUnaryCall<Buffer, unknown>, respond: sendUnaryData<unknown>): Promise<void> => {
      const started = performance.now();
      const call = new Call(this.core, raw);
      const bytes = raw.request;
      let response: unknown;
      let failure: HufuError | undefined;
      try {
        // Polls spend their time waiting, and have a limit of their own.
        response = await (kind === 'poll'
          ? work(call, bytes)
          : this.#workload.run(kind, bytes.length, () => work(call, bytes)));
      } catch (error) {
        failure = asHufuError(error);
        if (failure instanceof NotedError) Object.assign(call.audit, failure.notes);
      }
      if (rpc.audit && (failure || !rpc.commits)) this.#audit(call, rpc.audit, failure);
      if (call.revokes && (!failure || hasReason(failure, ...GONE))) await listeners.outwaitLeases();
      if (failure) respond(toStatus(failure));
      else respond(null, response);

      const elapsed = performance.now() - started;
      const reason = failure?.reason ?? 'OK';
      this.#observers.get(path)?.(reason, elapsed);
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

  #audit(call: Call, kind: AuditKind, failure?: HufuError): void {
    const { skip, guessed, ...entry } = call.audit;
    // Strangers could fill the log with failures that concern nobody. Guessed passwords are kept: they are throttled.
    const anonymous = failure && !entry.userId && !call.caller && !guessed;
    if (skip || anonymous) return;
    this.core.audit.add({ ...call.origin, at: this.core.clock(), kind, ...entry, reason: failure?.reason });
  }
}
