import { createRequire } from 'node:module';
import { join } from 'node:path';
import type { Express, RequestHandler } from 'express';
import { allowOrigins } from '../origins.js';
import { confinePage } from '../page-headers.js';
import type { GatewaySettings } from '../settings.js';
import { describeApi } from './document.js';

// The reader styles its elements inline.
const confine = confinePage({ styleSrc: ["'unsafe-inline'"], imgSrc: ['data:'] });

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
