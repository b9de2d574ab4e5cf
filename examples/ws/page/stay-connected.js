/** Keeps a WebSocket open for as long as the current session lasts. `onSocket` receives each new socket. */
export async function stayConnected(auth, url, onSocket) {
  const { id } = auth.session;
  for (let failures = 0; auth.session?.id === id; ) {
    // This call can reject during an outage. The user stays signed in, so try again.
    const subprotocols = await auth.getSubprotocols().catch(() => undefined);
    if (auth.session?.id !== id) return;
    const { accessToken } = auth.session;
    const { opened, code } = subprotocols ? await connect(subprotocols) : {};
    failures = opened ? 0 : failures + 1;

    // A page cannot see why a handshake failed, but a refresh shows whether the session is over.
    // Refresh only the token that was refused. Otherwise two tabs would keep replacing each other's tokens.
    const wasRefused = code === 1008 || failures === 1;
    if (wasRefused && auth.session?.accessToken === accessToken) await auth.refresh().catch(() => {});
    await new Promise((resolve) => setTimeout(resolve, Math.min(30_000, 250 * 2 ** failures) * (1 + Math.random())));
  }

  function connect(subprotocols) {
    const socket = new WebSocket(url, subprotocols);
    const unsubscribe = auth.subscribe(({ session }) => session?.id === id || socket.close());
    let opened = false;
    socket.addEventListener('open', () => {
      opened = true;
    });
    onSocket(socket);
    return new Promise((resolve) => {
      socket.addEventListener('close', ({ code }) => resolve({ opened, code }));
    }).finally(unsubscribe);
  }
}
