/** The known name that `name` is most likely a misspelling of, if any is close enough. */
export function nearMatch(name: string, known: Iterable<string>): string | undefined {
  let best: string | undefined;
  let limit = name.length < 6 ? 1 : 2;
  for (const candidate of known) {
    if (Math.abs(candidate.length - name.length) > limit) continue;
    const distance = editDistance(name.toLowerCase(), candidate.toLowerCase());
    if (distance <= limit) [best, limit] = [candidate, distance - 1];
  }
  return best;
}

/** Levenshtein's, a row at a time. */
function editDistance(from: string, to: string): number {
  let row = Array.from(to, (_, column) => column + 1);
  const letters = [...to];
  for (const [index, letter] of [...from].entries()) {
    let [diagonal, left] = [index, index + 1];
    row = row.map((above, column) => {
      left = Math.min(above + 1, left + 1, diagonal + (letter === letters[column] ? 0 : 1));
      diagonal = above;
      return left;
    });
  }
  return row.at(-1) ?? from.length;
}
