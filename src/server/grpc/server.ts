import { logVerbosity, Server, ServerCredentials, setLogVerbosity } from '@grpc/grpc-js';
import { UsageError } from '../../protocol/errors.js';
import { hostAndPort } from '../../runtime/addresses.js';
import { CLOSE_TIMEOUT, cannotListen } from '../../runtime/listen.js';
import { rootMessage } from '../../runtime/logger.js';
import type { PROCESS_SETTINGS } from '../../runtime/settings/process.js';
import type { Values } from '../../runtime/settings/read.js';
import type { Core } from './core.js';
import { Dispatcher } from './dispatch.js';
import { addHealth } from './health.js';
import { serverOptions } from './options.js';
import { addReflection } from './reflection.js';
import { addServices } from './services.js';
import type { GRPC_SETTINGS } from './settings.js';

type GrpcSettings = Values<typeof PROCESS_SETTINGS & typeof GRPC_SETTINGS>;

export interface GrpcServer {
  port: number;
  setServing(serving: boolean): void;
  close(): Promise<void>;
}

export async function startGrpcServer(core: Core, settings: GrpcSettings): Promise<GrpcServer> {
  // Its failures reach us as errors; unasked, it would also print them outside the log.
  if (!process.env.GRPC_VERBOSITY) setLogVerbosity(logVerbosity.NONE);
  const server = new Server(serverOptions(settings.GRPC_MAX_CONNECTION_AGE));
  addServices(server, new Dispatcher(core, settings.HUFU_MAX_IN_FLIGHT));
  addReflection(server);
  const health = addHealth(server);

  const { HOST, GRPC_PORT } = settings;
  const port = await new Promise<number>((resolve, reject) => {
    try {
      server.bindAsync(hostAndPort(HOST, GRPC_PORT), serverCredentials(settings), (error, bound) =>
        error ? reject(cannotListen('GRPC_PORT', HOST, GRPC_PORT, error)) : resolve(bound),
      );
    } catch (error) {
      reject(new UsageError(`cannot start gRPC: ${rootMessage(error)}`));
    }
  });

  return {
    port,
    setServing: health.set,
    async close() {
      const limit = setTimeout(() => server.forceShutdown(), CLOSE_TIMEOUT);
      const closed = new Promise((resolve) => server.tryShutdown(resolve));
      health.endWatches();
      await closed;
      clearTimeout(limit);
    },
  };
}

function serverCredentials({ GRPC_TLS_CERT: cert, GRPC_TLS_KEY: key, GRPC_TLS_CLIENT_CA: ca }: GrpcSettings) {
  if (!cert || !key) return ServerCredentials.createInsecure();
  const pair = { cert_chain: Buffer.from(cert), private_key: Buffer.from(key) };
  return ServerCredentials.createSsl(ca ? Buffer.from(ca) : null, [pair], Boolean(ca));
}
