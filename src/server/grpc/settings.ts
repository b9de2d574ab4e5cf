import * as is from '../../runtime/settings/parsers.js';
import type { Table } from '../../runtime/settings/read.js';

const apiKey: is.Parser<string> = (value) =>
  /^[!-~]{32,}$/.test(value) ? value : is.refuse('must list keys of 32 ASCII characters or more, without spaces');

export const GRPC_SETTINGS = {
  GRPC_PORT: { about: 'The gRPC port.', parse: is.port, default: '50051' },
  HUFU_API_KEYS: {
    about: 'Keys that may do everything, separated by commas. 32 characters or more each.',
    parse: is.list(apiKey),
    default: '',
    file: true,
  },
  HUFU_ADMIN_SECOND_FACTOR: {
    about: 'Whether administration with a bearer token needs a session that has passed a second factor.',
    parse: is.flag,
    default: 'false',
  },
  HUFU_TRUSTED_PEERS: {
    about: "Callers that may report a client's address: addresses, CIDR ranges, these names, or `none`.",
    parse: is.addressRanges,
    default: 'loopback,uniquelocal',
  },
  GRPC_TLS_CERT: { about: "The server's certificate chain. Turns TLS on.", parse: is.pem, file: true },
  GRPC_TLS_KEY: { about: 'Its private key.', parse: is.pem, file: true },
  GRPC_TLS_CLIENT_CA: { about: 'Require client certificates from this authority.', parse: is.pem, file: true },
  GRPC_MAX_CONNECTION_AGE: {
    about: 'When a caller is asked to reconnect, and so to find new replicas.',
    parse: is.lifetime,
    default: '5m',
  },
} satisfies Table;
