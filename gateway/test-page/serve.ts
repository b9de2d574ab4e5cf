import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import express, { type Express } from 'express';
import helmet from 'helmet';

const PAGE = '/dual-token-test';
const PAGE_FOLDER = 'gateway/test-page/public';

const confine = helmet({
  contentSecurityPolicy: {
    useDefaults: false,
    directives: {
      defaultSrc: ["'none'"],
      scriptSrc: ["'self'"],
      styleSrc: ["'self'"],
      imgSrc: ["'self'"],
      connectSrc: ["'self'"],
      baseUri: ["'none'"],
      formAction: ["'none'"],
      frameAncestors: ["'none'"],
      // With no policy allowed, the browser refuses to parse any string as markup.
      requireTrustedTypesFor: ["'script'"],
      trustedTypes: ["'none'"],
    },
  },
  // That is for whoever terminates TLS to decide.
  strictTransportSecurity: false,
});

export function mountTestPage(app: Express): void {
  // Found by the package's name, which leads to the built files also when the gateway runs from source.
  const dist = join(dirname(createRequire(import.meta.url).resolve('hufu/browser')), '../..');

  app.get('/', (_request, response) => response.redirect(PAGE));
  app.get(PAGE, confine, (_request, response) => response.sendFile('index.html', { root: join(dist, PAGE_FOLDER) }));
  // The URLs mirror the folders, so that the modules' relative imports hold without a bundler.
  for (const folder of [PAGE_FOLDER, 'src/browser']) {
    app.use(`${PAGE}/${folder}`, confine, express.static(join(dist, folder), { index: false, redirect: false }));
  }
}
