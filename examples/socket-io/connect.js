// With a token that is bound to a device, also send `platform` and `fingerprint`.
// A refusal arrives as `connect_error`, whose `message` is the reason. socket.io does not reconnect after a refusal or
// after `ended`, so call `socket.connect()` again if the user is still signed in.
import { io } from 'socket.io-client';

/** `auth` is a token manager. socket.io calls the function again, and so gets a fresh token, at each reconnection. */
export const connect = (url, auth) =>
  io(url, { auth: async (send) => send({ token: await auth.getAccessToken().catch(() => undefined) }) });
