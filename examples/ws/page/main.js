import { createTokenManager } from '/hufu/index.js';
import { stayConnected } from './stay-connected.js';

const auth = createTokenManager({ baseUrl: await (await fetch('/gateway')).json() });
const element = (id) => document.getElementById(id);
const log = (textContent) => element('log').append(Object.assign(document.createElement('li'), { textContent }));
let current;

async function start() {
  await stayConnected(auth, `${location.origin.replace('http', 'ws')}/`, (socket) => {
    current = socket;
    socket.addEventListener('open', () => log('Connected'));
    socket.addEventListener('message', ({ data }) => log(data));
    socket.addEventListener('close', ({ code, reason }) => log(`Closed: ${reason || code}`));
  });
  log('Stopped');
}

function onSubmit(id, handle) {
  element(id).addEventListener('submit', (event) => {
    event.preventDefault();
    handle(Object.fromEntries(new FormData(event.target)));
  });
}

onSubmit('sign-in', (credentials) => auth.login(credentials).catch((error) => log(error.message)));
onSubmit('say', ({ text }) => current?.readyState === WebSocket.OPEN && current.send(text));
element('sign-out').addEventListener('click', () => auth.logout());

auth.subscribe(({ type, reason }) => {
  if (type === 'login') start();
  if (type === 'logout') log(reason ? `Signed out: ${reason}` : 'Signed out');
});
if (auth.session) start();
else log('Sign in to connect');
