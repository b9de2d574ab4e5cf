import { flag, pem, refuse, text } from '../runtime/settings/parsers.js';
import type { Environment, Table, Values } from '../runtime/settings/read.js';
import type { ClientOptions } from './index.js';

/** How the gateway and the admin commands reach the server. */
export const CONNECTION_SETTINGS = {
  HUFU_GRPC_TARGET: {
    about: 'The server, as a gRPC target. Calls are spread over all its addresses. The default follows `GRPC_PORT`.',
    parse: (value) => (/^https?:/i.test(value) ? refuse('must be host:port, without http://') : value),
    default: '127.0.0.1:50051',
  },
  HUFU_GRPC_TLS: { about: 'Connect with TLS. Any of the next four implies it.', parse: flag, default: 'false' },
  HUFU_GRPC_TLS_CA: { about: "The authority to trust instead of the system's.", parse: pem, file: true },
  HUFU_GRPC_TLS_CERT: { about: 'The client certificate, for mutual TLS.', parse: pem, file: true },
  HUFU_GRPC_TLS_KEY: { about: 'Its private key.', parse: pem, file: true },
  HUFU_GRPC_TLS_SERVER_NAME: { about: "The name in the server's certificate, if not the target's.", parse: text },
  HUFU_GRPC_USE_PROXY: {
    about:
      "Connect through the proxy that `grpc_proxy`, `https_proxy` or `http_proxy` names in the process's environment.",
    parse: flag,
    default: 'false',
  },
} satisfies Table;

type ConnectionSettings = Values<typeof CONNECTION_SETTINGS>;

/**
 * Points a caller without a target at the server whose settings it shares. A GRPC_PORT that is not a port is not this
 * caller's mistake: Kubernetes sets it to a URL for a Service named `grpc`.
 */
export function withDefaultTarget(environment: Environment): Environment {
  const port = Number(environment.GRPC_PORT);
  if (environment.HUFU_GRPC_TARGET?.trim() || !(port > 0)) return environment;
  return { ...environment, HUFU_GRPC_TARGET: `127.0.0.1:${port}` };
}

export function checkConnection(settings: ConnectionSettings): (string | false)[] {
  return [
    !settings.HUFU_GRPC_TLS_CERT !== !settings.HUFU_GRPC_TLS_KEY &&
      'HUFU_GRPC_TLS_CERT and HUFU_GRPC_TLS_KEY must be set together',
  ];
}

export function clientOptions(settings: ConnectionSettings): ClientOptions {
  const tls = {
    ca: settings.HUFU_GRPC_TLS_CA,
    cert: settings.HUFU_GRPC_TLS_CERT,
    key: settings.HUFU_GRPC_TLS_KEY,
    serverName: settings.HUFU_GRPC_TLS_SERVER_NAME,
  };
  const secure = settings.HUFU_GRPC_TLS || Object.values(tls).some(Boolean);
  return { target: settings.HUFU_GRPC_TARGET, tls: secure && tls, useProxy: settings.HUFU_GRPC_USE_PROXY };
}
