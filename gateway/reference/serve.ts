import { createRequire } from 'node:module';
import { join } from 'node:path';
import type { Express, RequestHandler } from 'express';
import helmet from 'helmet';
import { allowOrigins } from '../origins.js';
import type { GatewaySettings } from '../settings.js';
import { describeApi } from './document.js';

/** People paste tokens into this page, so it loads nothing from, and sends nothing to, any other origin. */
const confine = helmet({
  contentSecurityPolicy: {
    useDefaults: false,
    directives: {
      defaultSrc: ["'none'"],
      scriptSrc: ["'self'"],
      // The reader styles its elements inline.
      styleSrc: ["'unsafe-inline'"],
      imgSrc: ['data:'],
      connectSrc: ["'self'"],
      baseUri: ["'none'"],
      formAction: ["'none'"],
      frameAncestors: ["'none'"],
    },
  },
  // That is for whoever terminates TLS to decide.
  strictTransportSecurity: false,
});

/** An installation may well lie under a folder such as `.npm`, which Express would otherwise hide. */
function file(path: string): RequestHandler {
  return (_request, response) => response.sendFile(path, { dotfiles: 'allow' });
}

export function mountReference(app: Express, settings: GatewaySettings): void {
  const document = JSON.stringify(describeApi(settings));
  app.get('/openapi.json', allowOrigins(['*']), (_request, response) => {
    response.type('json').set('Cache-Control', 'no-cache').send(document);
  });
  app.get('/docs', confine, file(join(import.meta.dirname, 'reader.html')));
  app.get('/docs/reader.js', confine, file(createRequire(import.meta.url).resolve('rapidoc')));
}
