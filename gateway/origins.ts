import cors from 'cors';
import type { Request, RequestHandler } from 'express';

export function isLoopbackHost(hostname: string): boolean {
  return /^(localhost|.+\.localhost|127(\.\d+){3}|\[::1\])$/i.test(hostname);
}

/** Whether HUFU_CORS_ORIGINS names this origin. `*` names none: it does not extend to cookies. */
export function isListedOrigin(origins: string[], origin: string): boolean {
  if (!URL.canParse(origin)) return false;
  return origins.includes(origin) || (origins.includes('loopback') && isLoopbackHost(new URL(origin).hostname));
}

export function allowOrigins(origins: string[]): RequestHandler {
  const shared = {
    methods: ['GET', 'POST', 'DELETE'],
    allowedHeaders: [
      'Authorization',
      'Content-Type',
      'X-Fingerprint',
      'X-Platform',
      'X-Device-Id',
      'X-Requested-With',
      'refreshToken',
      'X-Request-Id',
      'traceparent',
    ],
    exposedHeaders: ['Retry-After', 'X-Request-Id', 'Date'],
    maxAge: 7200,
  };
  const middleware = cors<Request>((request, done) => {
    const listed = isListedOrigin(origins, request.headers.origin ?? '');
    // An empty list, unlike `false`, still answers a preflight, and allows nothing.
    done(null, { ...shared, credentials: listed, origin: listed || (origins.includes('*') ? '*' : []) });
  });
  return (request, response, next) => (request.headers.origin ? middleware(request, response, next) : next());
}
