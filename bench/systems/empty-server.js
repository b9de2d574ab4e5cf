// The limit: a grpc-js server whose Verify decodes nothing and answers with an empty message.
import { Server, ServerCredentials } from '@grpc/grpc-js';

const EMPTY = Buffer.alloc(0);
const asItIs = (bytes) => bytes;

// As in src/grpc/server.ts.
const server = new Server({
  'grpc.max_connection_age_ms': 5 * 60_000,
  'grpc.max_connection_age_grace_ms': 10 * 60_000,
  'grpc.keepalive_time_ms': 30_000,
  'grpc.keepalive_timeout_ms': 10_000,
  'grpc.enable_channelz': 0,
});
server.register('/hufu.auth.v1.AuthService/Verify', (_call, respond) => respond(null, EMPTY), asItIs, asItIs, 'unary');
server.bindAsync(`127.0.0.1:${process.env.PORT}`, ServerCredentials.createInsecure(), (error) => {
  if (error) throw error;
  console.error('listening');
});
