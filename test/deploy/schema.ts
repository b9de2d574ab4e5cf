import { createRequire } from 'node:module';

const require = createRequire(import.meta.url);

/** The packages with the schemas of custom resources, by API group. */
const CUSTOM = {
  'gateway.networking.k8s.io': '@kubernetes-models/gateway-api',
  'monitoring.coreos.com': '@kubernetes-models/prometheus-operator',
};

/**
 * Throws unless an object fits its Kubernetes schema. The schemas let unknown fields pass, which an API server
 * refuses. But their validators look at every field that they know, so a field that was never read is unknown.
 */
export function validateStrictly(object) {
  const models = CUSTOM[object.apiVersion.split('/')[0]] ?? 'kubernetes-models';
  const { [object.kind]: Model } = require(`${models}/${object.apiVersion}/${object.kind}`);
  const unread = new Set();

  function watched(value, path) {
    if (typeof value !== 'object' || value === null) return value;
    if (Array.isArray(value)) return value.map((item, index) => watched(item, `${path}[${index}]`));
    const fields = Object.entries(value).map(([key, field]) => {
      unread.add(`${path}.${key}`);
      return [key, watched(field, `${path}.${key}`)];
    });
    return new Proxy(Object.fromEntries(fields), {
      get(target, key) {
        unread.delete(`${path}.${String(key)}`);
        return target[key];
      },
    });
  }

  Model.prototype.validate.call(Object.setPrototypeOf(watched(object, object.kind), Model.prototype));
  if (unread.size > 0) throw new Error(`unknown fields: ${[...unread].join(', ')}`);
}
