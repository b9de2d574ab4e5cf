import { counted, type OutputOptions, printable, report } from '../admin/output.js';
import { type Finding, Findings } from './findings.js';
import { checkGateway } from './gateway.js';
import { checkServer } from './server.js';
import { checkEnvironment } from './settings.js';

/** Changes nothing in either store, so it is safe beside running servers. Only a failed check makes it exit with 1. */
export async function doctor(part: 'server' | 'gateway' | undefined, options: OutputOptions): Promise<void> {
  const findings = new Findings((finding) => options.json || print(finding));
  const read = await findings.check('environment', checkEnvironment);
  if (read && part !== 'gateway') await checkServer(findings, read.environment);
  if (read && part !== 'server') await checkGateway(findings, read.environment);

  const count = (wanted: Finding['status']) => findings.all.filter(({ status }) => status === wanted).length;
  const ok = count('failed') === 0;
  const summary = `${counted(count('failed'), 'failure')}, ${counted(count('warning'), 'warning')}.`;
  report(options, { ok, findings: findings.all }, summary);
  if (!ok) process.exitCode = 1;
}

function print({ status, check, detail }: Finding): void {
  console.log(`${status.padEnd(9)}${check.padEnd(21)}${printable(detail)}`);
}
