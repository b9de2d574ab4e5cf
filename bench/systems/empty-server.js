// The limit: a grpc-js server whose Verify decodes nothing and answers with an empty message.
import { Server, ServerCredentials } from '@grpc/grpc-js';
import { tuneGarbageCollector } from '../../dist/src/runtime/garbage-collector.js';
import { serverOptions } from '../../dist/src/server/grpc/options.js';

const EMPTY = Buffer.alloc(0);
const asItIs = (bytes) => bytes;

tuneGarbageCollector();
const server = new Server(serverOptions(5 * 60_000));
server.register('/hufu.auth.v1.AuthService/Verify', (_call, respond) => respond(null, EMPTY), asItIs, asItIs, 'unary');
server.bindAsync(`127.0.0.1:${process.env.PORT}`, ServerCredentials.createInsecure(), (error) => {
  if (error) throw error;
  console.error('listening');
});
