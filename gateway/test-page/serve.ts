import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import express, { type Express } from 'express';
import { confinePage } from '../page-headers.js';

const PAGE = '/dual-token-test';
const PAGE_FOLDER = 'gateway/test-page/public';

const confine = confinePage({
  styleSrc: ["'self'"],
  imgSrc: ["'self'"],
  // With no policy allowed, the browser refuses to parse any string as markup.
  requireTrustedTypesFor: ["'script'"],
  trustedTypes: ["'none'"],
});

const folderOf = (module: string) => dirname(createRequire(import.meta.url).resolve(module));

export function mountTestPage(app: Express): void {
  // Found by the package's name, which leads to the built files also when the gateway runs from source.
  const dist = join(folderOf('hufu/package.json'), 'dist');
  const uqr = folderOf('uqr');

  app.get('/', (_request, response) => response.redirect(PAGE));
  app.get(PAGE, confine, (_request, response) => response.sendFile('index.html', { root: join(dist, PAGE_FOLDER) }));
  app.get(`${PAGE}/${PAGE_FOLDER}/uqr.js`, confine, (_request, response) =>
    response.sendFile('index.mjs', { root: uqr }),
  );
  // The URLs mirror the folders, so that the modules' relative imports hold without a bundler.
  for (const folder of [PAGE_FOLDER, 'src/browser']) {
    app.use(`${PAGE}/${folder}`, confine, express.static(join(dist, folder), { index: false, redirect: false }));
  }
}
