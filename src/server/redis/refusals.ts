// Redis words these differently inside a script, and from version to version.
export const UNKNOWN = /unknown (redis )?command/i;
const DENIED = /NOPERM|ACL failure|user executing the script/;
export const DENIED_KEY = /\baccess\b.*\bkey/;

/** Whether Redis lacks a command, or denies it to this user. */
export function isRefusal(message: string): boolean {
  return DENIED.test(message) || UNKNOWN.test(message);
}
