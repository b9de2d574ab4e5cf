import type { handleServerStreamingCall, Server, ServerWritableStream } from '@grpc/grpc-js';
import { HealthImplementation } from 'grpc-health-check';
import { HufuError } from '../../protocol/errors.js';
import { SERVICES } from '../../protocol/rpcs.js';
import { toStatus } from '../../protocol/status.js';

const MAX_WATCHES = 4096;

/** The standard health service. Its watches never end by themselves, and each would hold up a shutdown. */
export function addHealth(server: Server) {
  const health = new HealthImplementation();
  const watches = new Set<ServerWritableStream<unknown, unknown>>();
  let current: boolean | undefined;

  health.addToServer({
    addService(service, implementation) {
      const watch: handleServerStreamingCall<unknown, unknown> = (call) => {
        if (watches.size >= MAX_WATCHES) {
          return void call.emit('error', toStatus(new HufuError('UNAVAILABLE', 'too many health watches are open')));
        }
        watches.add(call.once('close', () => watches.delete(call)));
        (implementation.watch as typeof watch)(call);
      };
      server.addService(service, { ...implementation, watch });
    },
  } as Server);

  return {
    set(serving: boolean) {
      if (serving === current) return;
      current = serving;
      for (const name of ['', ...SERVICES.map(({ fullName }) => fullName)]) {
        health.setStatus(name, serving ? 'SERVING' : 'NOT_SERVING');
      }
    },
    endWatches() {
      for (const call of watches) call.end();
    },
  };
}
