// A plain Express app with one route, behind the guard that GUARD names.
import express from 'express';
import { jwtVerify } from 'jose';
import { requireAuth } from '../../dist/src/client/index.js';
import { connect, obey, tokens, verifyEach } from './caller.js';

const { GUARD, JWT_SECRET, PORT } = process.env;
const HMAC = { name: 'HMAC', hash: 'SHA-256' };
const key = await crypto.subtle.importKey('raw', Buffer.from(JWT_SECRET), HMAC, false, ['verify']);
let [hufu, askHufu] = [];

async function checkSignature(request, response, next) {
  try {
    const token = request.headers.authorization.slice('Bearer '.length);
    request.principal = { userId: (await jwtVerify(token, key, { algorithms: ['HS256'] })).payload.sub };
  } catch {
    return response.sendStatus(401);
  }
  next();
}

const guards = {
  none: [],
  jose: [checkSignature],
  hufu: [(request, response, next) => askHufu(request, response, next)],
};
const commands = {
  async open() {
    hufu = await connect();
    askHufu = requireAuth(hufu);
    await verifyEach(hufu, tokens);
  },
  close: () => hufu.close(),
};

express()
  .get('/', ...guards[GUARD], (request, response) => response.json({ userId: request.principal?.userId ?? 'unknown' }))
  .listen(PORT, '127.0.0.1', (error) => {
    if (error) throw error;
    obey(commands);
  });
