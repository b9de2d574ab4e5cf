import { promisify } from 'node:util';
import { Metadata, Server, ServerCredentials } from '@grpc/grpc-js';
import { onTestFinished } from 'vitest';
import { createClient } from '../../src/client/index.js';
import { AuthServiceDefinition } from '../../src/protocol/gen/hufu/auth/v1/auth.js';
import { defineMethod } from '../../src/protocol/wire.js';

export function metadataOf(entries = {}) {
  const metadata = new Metadata();
  for (const [key, value] of Object.entries(entries)) metadata.set(key, value);
  return metadata;
}

/** Starts a grpc-js server on a free loopback port until the end of the test, and gives its target. */
export async function serveGrpc(server, credentials = ServerCredentials.createInsecure()) {
  const port = await promisify(server.bindAsync).call(server, '127.0.0.1:0', credentials);
  onTestFinished(() => server.forceShutdown());
  return `127.0.0.1:${port}`;
}

/**
 * An AuthService that does what no real one would. `answer` gets each call's number, and returns a response or throws
 * a status. `calls` lists what arrived.
 */
export async function startStandIn(answer = (_count) => ({}), credentials = undefined) {
  const server = new Server();
  const calls = [];
  for (const method of Object.values(AuthServiceDefinition.methods)) {
    const { path, requestDeserialize, responseSerialize } = defineMethod(AuthServiceDefinition, method);
    const handle = async (call, respond) => {
      calls.push({ method: method.name, metadata: call.metadata.getMap(), deadline: Number(call.getDeadline()) });
      try {
        respond(null, method.responseType.fromPartial(await answer(calls.length)));
      } catch (status) {
        respond(status);
      }
    };
    server.register(path, handle, responseSerialize, requestDeserialize, 'unary');
  }
  return { server, calls, target: await serveGrpc(server, credentials) };
}

/** A client that is closed at the end of the test. */
export function connect(options) {
  const client = createClient(options);
  onTestFinished(client.close);
  return client;
}

/** A client whose server has gone. */
export async function connectToNothing() {
  const { server, target } = await startStandIn();
  server.forceShutdown();
  return connect({ target });
}
