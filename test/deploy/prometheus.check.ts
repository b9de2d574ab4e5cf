import { spawn } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { parse, stringify } from 'yaml';
import { freePort } from '../support/host.js';
import { createHttp } from '../support/http.js';
import { outcome, untilTheEnd, useHufu } from '../support/hufu.js';
import { lacks } from '../support/programs.js';
import { createEnrolled } from '../support/second-factor.js';
import { eventually, stopChild } from '../support/waiting.js';
import { DEPLOY } from './manifests.js';

/** Prometheus with alerts.yaml as it is. It labels `pods`, which has a port for each name, as the PodMonitor does. */
async function startPrometheus(pods) {
  const monitor = join(DEPLOY, 'kubernetes/components/prometheus-operator/pod-monitor.yaml');
  const [{ path, relabelings }] = parse(readFileSync(monitor, 'utf8')).spec.podMetricsEndpoints;
  const job = {
    job_name: 'hufu',
    metrics_path: path,
    static_configs: Object.entries(pods).map(([name, port]) => ({
      targets: [`127.0.0.1:${port}`],
      labels: { __meta_kubernetes_pod_name: name },
    })),
    relabel_configs: relabelings.map(({ action, sourceLabels, targetLabel }) => ({
      action,
      source_labels: sourceLabels,
      target_label: targetLabel,
    })),
  };
  const config = {
    global: { scrape_interval: '1s', evaluation_interval: '1s' },
    rule_files: [join(DEPLOY, 'monitoring/alerts.yaml')],
    scrape_configs: [job],
  };

  const cwd = mkdtempSync(join(tmpdir(), 'hufu-prometheus-'));
  writeFileSync(join(cwd, 'prometheus.yml'), stringify(config));
  const address = `127.0.0.1:${await freePort()}`;
  const flags = ['--config.file=prometheus.yml', '--storage.tsdb.path=data', `--web.listen-address=${address}`];
  const child = spawn('prometheus', flags, { cwd, stdio: 'ignore' });
  onTestFinished(async () => {
    await stopChild(child);
    rmSync(cwd, { recursive: true, force: true });
  });
  return async (route) => (await createHttp(`http://${address}`).get(`/api/v1/${route}`)).body.data;
}

describe.skipIf(lacks('promtool', 'postgres', 'redis'))('Prometheus', () => {
  const hufu = useHufu({ store: 'redis' });

  it('scrapes servers and gateway, and fires an alert that names the server with the wrong key', async () => {
    const user = await createEnrolled(hufu);
    const env = { HUFU_ENCRYPTION_KEY: 'not-the-key-that-the-other-server-has-0123456789' };
    const faulty = await untilTheEnd(hufu.replica({ env }));
    const ask = await startPrometheus({
      'hufu-server-a': hufu.server.opsPort,
      'hufu-server-b': faulty.server.opsPort,
      'hufu-gateway-a': hufu.gateway.opsPort,
    });

    await eventually(async () => (await ask('query?query=up==1')).result.length === 3, 'three scrapes', 60_000);
    // HufuNoServer and HufuNoGateway are pending until the first scrape.
    await eventually(async () => (await ask('alerts')).alerts.length === 0, 'no alert to be pending or firing');
    const rules = (await ask('rules')).groups.flatMap((group) => group.rules);
    expect(rules.filter(({ health }) => health === 'err')).toEqual([]);

    expect(await outcome(faulty.signIn(user, { otp: user.nextOtp() }))).toBe('UNAVAILABLE');

    const firing = async () => (await ask('alerts')).alerts.filter(({ state }) => state === 'firing');
    await eventually(async () => (await firing()).length > 0, 'an alert to fire');
    expect(await firing()).toMatchObject([
      {
        labels: { alertname: 'HufuSecondFactorUnreadable', instance: 'hufu-server-b', severity: 'critical' },
        annotations: { summary: expect.stringMatching(/^hufu-server-b cannot decrypt/) },
      },
    ]);
  });
});
