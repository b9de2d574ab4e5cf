import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { RELEASES, ROOT } from '../../../scripts/release.js';

export const VERSION: string = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8')).version;
export const RELEASED_VERSION = Object.keys(RELEASES).at(-1);

/** Under the names that the manifests use. All but Hufu's are stand-ins, made of this machine's programs. */
export const IMAGES = {
  current: `hufu:${VERSION}`,
  release: `hufu:${RELEASED_VERSION}`,
  postgres: 'postgres:17',
  redis: 'redis:7',
  pause: 'pause:1',
};

/** Where the manual has its reader push Hufu's image. */
export const REPOSITORY = 'your-team/hufu';
