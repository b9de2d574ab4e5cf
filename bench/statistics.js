/** The least value that `share` of the values do not exceed. */
function percentile(values, share) {
  return Float64Array.from(values).sort()[Math.ceil(values.length * share) - 1];
}

export function median(values) {
  const sorted = Float64Array.from(values).sort();
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

/** The 95% confidence interval of the median of independent values, whatever their distribution. */
export function medianInterval(values) {
  const sorted = values.toSorted((a, b) => a - b);
  const outside = Math.max(0, Math.round((sorted.length - 1.96 * Math.sqrt(sorted.length)) / 2) - 1);
  return [sorted[outside], sorted.at(-1 - outside)];
}

/** One round's figures, from the milliseconds that each of its calls took and that all of them took together. */
export function summarize(latencies, elapsed) {
  if (latencies.length === 0) throw new Error('no call was answered');
  return {
    rate: (latencies.length / elapsed) * 1000,
    p50: percentile(latencies, 0.5),
    p99: percentile(latencies, 0.99),
  };
}

/** Compares two lists of figures that were measured in alternating rounds. */
export function describeRatio(figures, references) {
  const ratios = figures.map((figure, round) => figure / references[round]);
  const [ofMedians, middle, low, high] = [
    median(figures) / median(references),
    median(ratios),
    Math.min(...ratios),
    Math.max(...ratios),
  ].map((ratio) => ratio.toFixed(2));
  return `ratio of medians ${ofMedians}, median of ratios ${middle}, range ${low} to ${high}`;
}
