import http from 'node:http';
import https from 'node:https';

/**
 * Requests to one base URL. An object is sent as JSON, a string or a Buffer as it is.
 * Built on node:http, since fetch refuses to send much of what real clients do.
 */
export function createHttp(base) {
  const { request } = String(base).startsWith('https:') ? https : http;
  function send(method, path, body, headers = {}) {
    const raw = body === undefined || typeof body === 'string' || Buffer.isBuffer(body);
    const bytes = body === undefined ? undefined : Buffer.from(raw ? body : JSON.stringify(body));
    const all = { ...(bytes && { 'Content-Type': 'application/json', 'Content-Length': bytes.length }), ...headers };
    return new Promise((resolve, reject) => {
      request(base, { method, path, headers: all }, (response) => resolve(read(response)))
        .on('error', reject)
        .end(bytes);
    });
  }
  return {
    send,
    get: (path, headers) => send('GET', path, undefined, headers),
    post: (path, body, headers) => send('POST', path, body, headers),
    delete: (path, headers) => send('DELETE', path, undefined, headers),
  };
}

async function read(response) {
  const text = Buffer.concat(await response.toArray()).toString();
  const isJson = text && response.headers['content-type']?.includes('json');
  return { status: response.statusCode, headers: response.headers, text, body: isJson ? JSON.parse(text) : undefined };
}

export const bearer = (token) => ({ Authorization: `Bearer ${token}` });

export function claimsOf(token) {
  return JSON.parse(Buffer.from(token.split('.')[1], 'base64url').toString());
}
