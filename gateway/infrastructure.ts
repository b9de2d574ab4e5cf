import type { Express } from 'express';
import { DEFAULT_DIALECT } from './dialects/index.js';
import { Exchange, type Gateway } from './exchange.js';
import { allowOrigins } from './origins.js';
import { respond } from './respond.js';

/** The routes that belong to no dialect. They come before the dialects' CORS, and each decides on its own. */
export function mountInfrastructure(app: Express, gateway: Gateway): void {
  app.get('/.well-known/jwks.json', allowOrigins(['*']), (request, response) => {
    const exchange = new Exchange(gateway, request, response);
    return respond(exchange, '/.well-known/jwks.json', { dialect: DEFAULT_DIALECT }, async () => {
      const { jwks } = await gateway.hufu.keys.getJwks({}, exchange.trace);
      return { status: 200, body: JSON.parse(jwks) };
    });
  });
}
