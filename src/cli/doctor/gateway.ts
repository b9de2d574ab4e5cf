import { type GatewaySettings, opsPortOf, readGatewaySettings } from '../../../gateway/settings.js';
import { createClient } from '../../client/client.js';
import { clientOptions } from '../../client/settings.js';
import { hostAndPort } from '../../runtime/addresses.js';
import { SECOND } from '../../runtime/clock.js';
import type { Environment } from '../../runtime/settings/read.js';
import { reach } from '../reach.js';
import type { Findings, Outcome } from './findings.js';

export async function checkGateway(findings: Findings, environment: Environment): Promise<void> {
  const valid = await findings.check('gateway settings', () => ({
    saw: 'valid',
    settings: readGatewaySettings(environment),
  }));
  const reached = await findings.checkIf(valid, 'gateway to server', ({ settings }) => checkConnection(settings));
  await findings.checkIf(reached && valid, 'gateway process', ({ settings }) => checkProcess(settings));
}

async function checkConnection(settings: GatewaySettings): Promise<Outcome> {
  const options = clientOptions(settings);
  const hufu = createClient(options);
  try {
    await reach(hufu, options.target);
    return { saw: `${options.target} responds, ${options.tls ? 'over' : 'without'} TLS` };
  } finally {
    hufu.close();
  }
}

/** Good settings do not show that the gateway runs: its port may be taken, or its user unable to read them. */
async function checkProcess(settings: GatewaySettings): Promise<Outcome> {
  const host = ['0.0.0.0', '::'].includes(settings.HOST) ? '127.0.0.1' : settings.HOST;
  const url = `http://${hostAndPort(host, opsPortOf(settings))}/readyz`;
  const response = await fetch(url, { signal: AbortSignal.timeout(3 * SECOND) }).catch(() => undefined);
  if (response?.ok) return { saw: `${url} reports that it is ready` };
  return { warnings: [`no gateway is ready at ${url}; if one should be running on this host, read its log`] };
}
