import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { parse, stringify } from 'yaml';
import { isReasonName } from '../../src/protocol/errors.js';
import { useHufu } from '../support/hufu.js';
import { scrape } from '../support/metrics.js';
import { ROOT } from '../support/processes.js';
import { lacks } from '../support/programs.js';
import { DEPLOY, run } from './manifests.js';

const file = (name) => join(DEPLOY, 'monitoring', name);
const read = (name) => parse(readFileSync(file(name), 'utf8'));
const alerts = read('alerts.yaml').groups.flatMap(({ rules }) => rules);
const queries = read('dashboard.json').panels.flatMap(({ targets = [] }) => targets.map(({ expr }) => expr));
const manual = readFileSync(join(ROOT, 'docs/monitoring.md'), 'utf8');

describe('every alert', () => {
  const names = alerts.map(({ alert }) => alert).sort();

  it('has a unit test in which it fires', () => {
    const cases = read('alerts.test.yaml').tests.flatMap((test) => test.alert_rule_test);
    const firing = cases.filter((test) => test.exp_alerts.length > 0).map(({ alertname }) => alertname);
    expect([...new Set(firing)].sort()).toEqual(names);
  });

  it('has its row in the manual', () => {
    expect([...manual.matchAll(/^\| `(Hufu\w+)`/gm)].map(([, name]) => name).sort()).toEqual(names);
  });
});

describe.skipIf(lacks('promtool'))('promtool', () => {
  it('accepts the alert rules', async () => {
    const { stdout } = await run('promtool', ['check', 'rules', '--lint-fatal', file('alerts.yaml')]);
    expect(stdout).toContain(`${alerts.length} rules found`);
  });

  it("passes the alerts' unit tests", async () => {
    expect((await run('promtool', ['test', 'rules', file('alerts.test.yaml')])).stdout).toContain('SUCCESS');
  });

  it('parses every query of the dashboard', async () => {
    const folder = mkdtempSync(join(tmpdir(), 'hufu-rules-'));
    onTestFinished(() => rmSync(folder, { recursive: true }));
    const rules = queries.map((query, n) => ({ record: `q${n}`, expr: query.replaceAll('$__rate_interval', '1m') }));
    writeFileSync(join(folder, 'rules.yaml'), stringify({ groups: [{ name: 'dashboard', rules }] }));
    const { stdout } = await run('promtool', ['check', 'rules', join(folder, 'rules.yaml')]);
    expect(stdout).toContain(`${queries.length} rules found`);
  });
});

describe.skipIf(lacks('postgres', 'redis'))('a running server and gateway', () => {
  const hufu = useHufu({ store: 'redis' });

  async function published() {
    await hufu.http.post('/api/auth/refresh', { refreshToken: 'nonsense' });
    return [...(await scrape(hufu.server)).samples, ...(await scrape(hufu.gateway)).samples];
  }

  it('publish every metric, label and label value that the alerts and the dashboard ask for', async () => {
    const samples = await published();
    const expressions = [...alerts.map(({ expr }) => expr), ...queries].join('\n');
    const selectors = [...expressions.matchAll(/(hufu_\w+)(?:\{(.*?)\})?/g)];
    expect(selectors.length).toBeGreaterThan(alerts.length + queries.length);
    for (const [selector, name, matchers = ''] of selectors) {
      const series = samples.filter((sample) => sample.name === name);
      expect(series, selector).not.toEqual([]);
      for (const [, label, values] of matchers.matchAll(/(\w+)[=!]~?"(.*?)"/g)) {
        expect(series[0].labels, selector).toHaveProperty(label);
        // Most reasons get their series only once they have occurred.
        const exists = (value) =>
          label === 'reason'
            ? value === 'OK' || isReasonName(value)
            : series.some(({ labels }) => new RegExp(`^${value}$`).test(labels[label]));
        for (const value of values.split('|')) expect(exists(value), `${value} in ${selector}`).toBe(true);
      }
    }
  });

  it("publish the metrics that the manual lists, and beside Node's own no others", async () => {
    const own = (name) => !/^hufu_(process|nodejs)_/.test(name);
    const family = (name) => name.replace(/_(bucket|sum|count)$/, '');
    const listed = (manual.match(/\bhufu_\w+/g) ?? []).map(family).filter(own);
    expect(new Set(listed)).toEqual(new Set((await published()).map(({ name }) => family(name)).filter(own)));
  });
});
