// A service in a pod. It calls Hufu over gRPC, with and without the cache, as a test tells it to over HTTP.
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { createClient } from 'hufu/client';

const { TARGET: target, HUFU_API_KEY: apiKey } = process.env;
const api = createClient({ target, apiKey });
const clients = { api, admin: api.admin, cache: createClient({ target, cache: true }) };

createServer({ keepAliveTimeout: 600_000 }, async (request, response) => {
  const [, client, method] = request.url.split('/');
  const answer = clients[client][method](await json(request)).catch((error) => ({
    error: { reason: error.reason, message: (error.cause ?? error).message },
  }));
  // A response from a server takes more than one turn to come.
  const fromMemory = await Promise.race([answer.then(() => true), nextTurn(false)]);
  response.setHeader('Content-Type', 'application/json').end(JSON.stringify({ ...(await answer), fromMemory }));
}).listen(8080);
