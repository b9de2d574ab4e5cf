// Loaded into each server before its own code, to give it a network and a wall clock of its own.
import { readFileSync } from 'node:fs';
import { Socket } from 'node:net';

// Sentinel tells every server the same addresses, so the way to a server's own relays is an address translation.
const routes = JSON.parse(process.env.CHAOS_ROUTES);
const { connect } = Socket.prototype;
Socket.prototype.connect = function (...words) {
  // `net.connect` passes its arguments on as one array.
  const [place, ...rest] = Array.isArray(words[0]) ? words[0] : words;
  const port = routes[place.port ?? place];
  if (!port) return connect.apply(this, words);
  return connect.call(this, typeof place === 'object' ? { ...place, port } : port, ...rest);
};

const readSkew = () => Number(readFileSync(process.env.CHAOS_SKEW_FILE, 'utf8'));
let skew = readSkew();
setInterval(() => {
  skew = readSkew();
}, 100).unref();

const trueNow = Date.now;
Date.now = () => trueNow() + skew;
globalThis.Date = new Proxy(Date, {
  construct: (target, words, kind) => Reflect.construct(target, words.length > 0 ? words : [Date.now()], kind),
});
