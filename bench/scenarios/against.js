// Today's code beside another commit.
import { buildCommit, ROOT } from '../../scripts/release.js';
import { redis } from '../lab.js';
import { deploy } from '../systems/hufu.js';
import { PLATFORMS } from '../systems/population.js';
import { refreshing, rotating } from './changes.js';
import { seen, verifying } from './checks.js';
import { refreshableSessions, seenTokens } from './supplies.js';

/** Each side has a database and a Redis to itself, and they start with the same users and sessions. */
function side(key, label, build) {
  const deployment = async (lab) => deploy(lab, key, await redis(lab), lab.options.tokens * PLATFORMS.length, build);
  return { key, label, deployment };
}

/** Verify and Refresh, each as two scenarios: the commit's, and then today's. */
export function pairsAgainst(commit) {
  const sides = [side('commit', commit.slice(0, 7), buildCommit(commit)), side('today', 'today', ROOT)];
  const pair = ({ name, title }, drive) => ({
    title,
    sides: sides.map(({ key, label, deployment }) => ({
      name: `${name}-${key}`,
      title: `${title}, ${label}`,
      setUp: async (lab) => drive(lab, (await lab.get(deployment)).server),
    })),
  });
  return [
    pair(seen, async (lab, server) => verifying(server, await lab.get(seenTokens))),
    // A refresh uses its token up, so each side has a queue of its own.
    pair(refreshing, async (lab, server) => rotating(server, await refreshableSessions(lab))),
  ];
}
