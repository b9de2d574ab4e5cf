import { Counter, Histogram, type Registry } from 'prom-client';
import { LATENCY_BUCKETS } from '../src/runtime/metrics.js';

/** A `route` is a path as declared, or `unknown`: never a URL as requested. */
export class GatewayMetrics {
  readonly #requests: Counter<'route' | 'status'>;
  readonly #duration: Histogram<'route'>;

  constructor(registry: Registry) {
    this.#requests = new Counter({
      name: 'hufu_http_requests_total',
      help: 'REST requests, by route and HTTP status.',
      labelNames: ['route', 'status'],
      registers: [registry],
    });
    this.#duration = new Histogram({
      name: 'hufu_http_request_duration_seconds',
      help: 'How long REST requests took.',
      labelNames: ['route'],
      buckets: LATENCY_BUCKETS,
      registers: [registry],
    });
  }

  observe(route: string, status: number, milliseconds: number): void {
    this.#requests.inc({ route, status });
    this.#duration.observe({ route }, milliseconds / 1000);
  }
}
