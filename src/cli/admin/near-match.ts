import { closestMatch } from 'leven';

/** The known name that `name` is most likely a misspelling of, if any is close enough. Letter case is ignored. */
export function nearMatch(name: string, known: string[]): string | undefined {
  const folded = known.map((candidate) => candidate.toLowerCase());
  const match = closestMatch(name.toLowerCase(), folded, { maxDistance: name.length < 6 ? 1 : 2 });
  return match && known[folded.indexOf(match)];
}
