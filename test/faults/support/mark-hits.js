// Loaded into a gateway before its own code. It marks each response that is sent too soon to have come from a server.
import { subscribe } from 'node:diagnostics_channel';

subscribe('http.server.request.start', ({ response }) => {
  response.setHeader('X-From-Memory', 'true');
  setImmediate(() => response.headersSent || response.removeHeader('X-From-Memory'));
});
