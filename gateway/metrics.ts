import { Counter, Histogram, type Registry } from 'prom-client';
import { LATENCY_BUCKETS, watchGauge } from '../src/runtime/metrics.js';

/** A `route` is a path as declared, or `unknown`: never a URL as requested. */
export class GatewayMetrics {
  readonly #requests: Counter<'route' | 'status'>;
  readonly #duration: Histogram<'route'>;
  readonly #routesSeen = new Set<string>();

  constructor(registry: Registry, isConnected: () => Promise<boolean>) {
    // A disconnected gateway becomes unready and gets no more requests, so its error rate would not show the outage.
    watchGauge(registry, 'hufu_gateway_connected', 'Whether the gateway is connected to a server.', isConnected);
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
    if (!this.#routesSeen.has(route)) {
      this.#routesSeen.add(route);
      // A series that starts at 1 hides its first increase from the alerts.
      for (const failure of [500, 503]) this.#requests.inc({ route, status: failure }, 0);
    }
    this.#requests.inc({ route, status });
    this.#duration.observe({ route }, milliseconds / 1000);
  }
}
