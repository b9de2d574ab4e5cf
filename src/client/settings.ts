import { flag, pem, refuse, text } from '../runtime/settings/parsers.js';
import type { Environment, Table, Values } from '../runtime/settings/read.js';
import type { ClientOptions } from './index.js';

/** How the gateway and the admin commands reach the server. */
export const CONNECTION_SETTINGS = {
  HUFU_GRPC_TARGET: {
    about:
      'The address of the server, as a gRPC target. Calls are balanced over all the IP addresses that it resolves to. If `GRPC_PORT` is set, the default uses that port.',
    parse: (value) => (/^https?:/i.test(value) ? refuse('must be host:port, without http://') : value),
    default: '127.0.0.1:50051',
  },
  HUFU_GRPC_TLS: {
    about: 'Connect to the server with TLS. Setting any `HUFU_GRPC_TLS_*` value also turns this on.',
    parse: flag,
    default: 'false',
  },
  HUFU_GRPC_TLS_CA: {
    about: "The certificate authority to trust, instead of the system's authorities.",
    parse: pem,
    file: true,
  },
  HUFU_GRPC_TLS_CERT: { about: 'The client certificate, for mutual TLS.', parse: pem, file: true },
  HUFU_GRPC_TLS_KEY: { about: 'The private key of the client certificate.', parse: pem, file: true },
  HUFU_GRPC_TLS_SERVER_NAME: {
    about: "The name in the server's certificate, if it differs from the host in `HUFU_GRPC_TARGET`.",
    parse: text,
  },
  HUFU_GRPC_USE_PROXY: {
    about:
      'Connect to the server through the proxy in `grpc_proxy`, `https_proxy` or `http_proxy`. These variables must be in the environment of the process, not in `.env`.',
    parse: flag,
    default: 'false',
  },
} satisfies Table;

type ConnectionSettings = Values<typeof CONNECTION_SETTINGS>;

/**
 * Without a target, uses the local server at GRPC_PORT. A GRPC_PORT that is not a number is ignored, because Kubernetes
 * sets it to a URL for a Service named `grpc`.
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
