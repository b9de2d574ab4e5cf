// A stored API key beside one from HUFU_API_KEYS: node bench/keys.js [ROUNDS], after a build.
import { createClient } from '../dist/src/client/index.js';
import { countSessionsWith } from './calls.js';
import { saturate } from './load/drive.js';
import { runStage } from './stage.js';
import { describeRatio } from './statistics.js';
import { hufu } from './systems/hufu.js';
import { API_KEY } from './systems/population.js';

const options = { rounds: Number(process.argv[2] ?? 7), seconds: 2, tokens: 5000 };
if (!Number.isSafeInteger(options.rounds) || options.rounds < 1) throw new Error('usage: node bench/keys.js [ROUNDS]');

async function storeKey({ port }) {
  const client = createClient({ target: `127.0.0.1:${port}`, apiKey: API_KEY });
  const { key } = await client.apiKeys.createApiKey({ name: 'bench', permissions: ['sessions:list'] });
  client.close();
  return key;
}

const counting = (name, keyFor) => ({
  name,
  async setUp(lab) {
    const { server, users } = await lab.get(hufu);
    const count = countSessionsWith(await keyFor(server));
    return {
      programs: [server],
      run: (seconds) => saturate(server.port, (to, number) => count(to, number % users), { seconds }),
    };
  },
});

const outcome = { results: new Map(), failures: new Map(), versions: {}, profiles: [] };
await runStage([counting('setting', () => API_KEY), counting('stored', storeKey)], options, outcome);
if (outcome.failures.size > 0) process.exit(1);

const { setting, stored } = Object.fromEntries(outcome.results);
console.log(
  `CountSessions per second: ${Math.round(setting.rate)} with HUFU_API_KEYS, ${Math.round(stored.rate)} with a stored key`,
);
console.log(`Rate, stored key to HUFU_API_KEYS: ${describeRatio(stored.rates, setting.rates)}`);
