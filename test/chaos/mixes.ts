/** How the actors behave. */
export interface Mix {
  /** An actor takes at most one step in this many milliseconds. */
  beat: number;
  /** How many of its latest revoked sessions it presents whenever it presents its live ones. */
  revoked: number;
  /** It avoids a server whose Verify takes longer than this. */
  patience: number;
  /** The steps that it takes more or less often than usual. */
  weights: Record<string, number>;
}

export const MIXES: Record<string, Mix> = {
  /** A user's calls follow each other closely, which finds short races. */
  quick: { beat: 20, revoked: 2, patience: 250, weights: {} },
  /** For many users. Their checks travel in large batches, which leaves time for more refreshes and logins. */
  bulk: { beat: 200, revoked: 5, patience: 1000, weights: { verifyMany: 80, verifyOne: 2, refresh: 120 } },
};
