import type { RequestHandler } from 'express';
import helmet from 'helmet';

/** People paste tokens and passwords into the gateway's pages, so none loads from, or sends to, another origin. */
export function confinePage(directives: Record<string, string[]>): RequestHandler {
  return helmet({
    contentSecurityPolicy: {
      useDefaults: false,
      directives: {
        defaultSrc: ["'none'"],
        scriptSrc: ["'self'"],
        connectSrc: ["'self'"],
        baseUri: ["'none'"],
        formAction: ["'none'"],
        frameAncestors: ["'none'"],
        ...directives,
      },
    },
    // That is for whoever terminates TLS to decide.
    strictTransportSecurity: false,
  });
}
