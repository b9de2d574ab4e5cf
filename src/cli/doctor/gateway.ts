import { type GatewaySettings, readGatewaySettings } from '../../../gateway/settings.js';
import { createClient } from '../../client/client.js';
import { clientOptions } from '../../client/settings.js';
import type { Environment } from '../../runtime/settings/read.js';
import { reach } from '../reach.js';
import type { Findings, Outcome } from './findings.js';

export async function checkGateway(findings: Findings, environment: Environment): Promise<void> {
  const valid = await findings.check('gateway settings', () => {
    readGatewaySettings(environment);
    return { saw: 'valid' };
  });
  await findings.checkIf(valid, 'gateway to server', () => checkConnection(readGatewaySettings(environment)));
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
