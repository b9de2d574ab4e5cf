/** The sizes past which input is refused. */
export const LIMITS = {
  bodyBytes: 64 * 1024,
  tokenBytes: 4096,
  accountCharacters: 254,
  passwordBytes: 1024,
  codeCharacters: 64,
  fingerprintCharacters: 256,
  platformCharacters: 32,
  userAgentCharacters: 200,
  batchRequests: 256,
} as const;

export const USER_ID = /^[A-Za-z0-9_-]{1,64}$/;

/** An id is shown as a JSON number where that loses nothing. */
export function displayId(id: string): number | string {
  return /^(0|[1-9]\d*)$/.test(id) && Number.isSafeInteger(Number(id)) ? Number(id) : id;
}
