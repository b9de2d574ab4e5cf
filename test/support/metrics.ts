import { createHttp } from './http.js';

/** Requests to the OPS_PORT of a server or a gateway. */
export const opsOf = ({ address = '127.0.0.1', opsPort }) => createHttp(`http://${address}:${opsPort}`);

/** Reads /metrics. `sum(name, labels)` adds up the samples that have those labels. */
export async function scrape(service) {
  const { text } = await opsOf(service).get('/metrics');
  const samples = [...text.matchAll(/^(\w+)(?:\{(.*)\})? (\S+)$/gm)].map(([, name, labels = '', value]) => ({
    name,
    labels: Object.fromEntries([...labels.matchAll(/(\w+)="(.*?)"/g)].map(([, key, is]) => [key, is])),
    value: Number(value),
  }));
  const matching = (name, labels = {}) =>
    samples.filter(
      (sample) => sample.name === name && Object.entries(labels).every(([key, is]) => sample.labels[key] === is),
    );
  const sum = (name, labels) => matching(name, labels).reduce((total, { value }) => total + value, 0);
  return { text, samples, matching, sum };
}
