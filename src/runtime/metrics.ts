import { collectDefaultMetrics, Gauge, Registry } from 'prom-client';

/** In seconds. 0.5 is there because a refresh is meant to stay under it. */
export const LATENCY_BUCKETS = [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2, 5];

/** A registry that starts with Node's own metrics: memory, CPU, event-loop lag. */
export function createRegistry(): Registry {
  const register = new Registry();
  collectDefaultMetrics({ register, prefix: 'hufu_', eventLoopMonitoringPrecision: 100 });
  // These are gauges named like counters, which Prometheus' own linter rejects; each also exists without the suffix.
  for (const name of ['handles', 'requests', 'resources'])
    register.removeSingleMetric(`hufu_nodejs_active_${name}_total`);
  return register;
}

export type Reading = () => number | boolean | Promise<number | boolean>;

/** Publishes a value that is read at each scrape. */
export function watchGauge(registry: Registry, name: string, help: string, read: Reading): void {
  new Gauge({
    name,
    help,
    registers: [registry],
    async collect() {
      this.set(Number(await read()));
    },
  });
}
