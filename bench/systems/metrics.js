/** The values of a metric's series, or of those that have `label`. An earlier release may have none. */
export async function readSeries({ opsPort }, name, label = '') {
  const text = await (await fetch(`http://127.0.0.1:${opsPort}/metrics`)).text();
  return [...text.matchAll(new RegExp(`^${name}(?:\\{.*\\})? (\\S+)$`, 'gm'))]
    .filter(([line]) => line.includes(label))
    .map(([, value]) => Number(value));
}

/** The server's own count of something, summed over its series, or over those that have `label`. */
export async function readMetric(server, name, label) {
  const values = await readSeries(server, name, label);
  if (values.length === 0) throw new Error(`the server has no metric ${name}`);
  return values.reduce((sum, value) => sum + value, 0);
}
