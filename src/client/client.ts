import { AccountServiceDefinition } from '../protocol/gen/hufu/auth/v1/account.js';
import { AdminServiceDefinition } from '../protocol/gen/hufu/auth/v1/admin.js';
import {
  AuthServiceDefinition,
  type LogoutRequest,
  LogoutScope,
  type RefreshRequest,
} from '../protocol/gen/hufu/auth/v1/auth.js';
import { KeyServiceDefinition } from '../protocol/gen/hufu/auth/v1/keys.js';
import { Policy } from '../protocol/gen/hufu/auth/v1/types.js';
import {
  type Complete,
  defineMethod,
  type Method,
  type ResponseOf,
  type ServiceDescription,
} from '../protocol/wire.js';
import { type CallOptions, Channel, type TlsOptions } from './channel.js';
import { type CacheOptions, createVerifications, type Verifications } from './verifications.js';

export interface ClientOptions {
  /** A gRPC target such as `hufu:50051`. Calls are spread over every address that it resolves to. */
  target: string;
  /** Sent with every call that names no `accessToken`. Verify needs none. */
  apiKey?: string;
  tls?: boolean | TlsOptions;
  /** Connect through the proxy in `grpc_proxy`, `https_proxy` or `http_proxy`. By default they are ignored. */
  useProxy?: boolean;
  /** Milliseconds for a call. By default 1,900 for a verification and 10,000 for the rest. */
  timeout?: number;
  /**
   * Lets `verify` answer from memory, and still refuse a token as soon as its revocation has responded. While any
   * client uses this, every revocation takes 450 ms longer. See docs/verify-cache.md.
   */
  cache?: boolean | CacheOptions;
}

/** A service's RPCs as functions. Each rejects with a `HufuError`. */
export type Methods<Service extends ServiceDescription> = {
  [Name in keyof Service['methods']]: (
    request?: Parameters<Service['methods'][Name]['requestType']['fromPartial']>[0],
    options?: CallOptions,
  ) => Promise<Complete<ResponseOf<Service['methods'][Name]>>>;
};

export interface HufuClient extends Omit<Methods<typeof AuthServiceDefinition>, keyof Verifications>, Verifications {
  account: Methods<typeof AccountServiceDefinition>;
  admin: Methods<typeof AdminServiceDefinition>;
  keys: Methods<typeof KeyServiceDefinition>;
  /** Whether a server can be reached within `timeout` milliseconds. */
  isReady(timeout?: number): Promise<boolean>;
  /** Also ends every watch. */
  close(): void;
}

/** Slightly under the 2 seconds within which an outage is to be reported. */
const VERIFY_TIMEOUT = 1900;
/** A login may wait its turn for a password hash. */
const DEFAULT_TIMEOUT = 10_000;

export function usualTimeout(method: { name: string }): number {
  return method.name.endsWith('Verify') ? VERIFY_TIMEOUT : DEFAULT_TIMEOUT;
}

/** Connects on first use. Make one per process. */
export function createClient(options: ClientOptions): HufuClient {
  return clientOn(openChannel(options), options);
}

export function openChannel({ target, tls = false, useProxy = false }: ClientOptions): Channel {
  return new Channel(target, tls, useProxy);
}

/** Closing the client closes the channel. */
export function clientOn(
  channel: Channel,
  { apiKey, timeout, cache }: Pick<ClientOptions, 'apiKey' | 'timeout' | 'cache'> = {},
): HufuClient {
  function bind<Service extends ServiceDescription>(service: Service): Methods<Service> {
    const entries = Object.entries(service.methods).map(([name, method]) => {
      const definition = defineMethod(service, method);
      const defaultTimeout = timeout ?? usualTimeout(method);
      const call = async (partial: unknown = {}, options: CallOptions = {}) => {
        const request = method.requestType.fromPartial(partial as never);
        // A call made for a user must never fall back on the key's power, even if the token is empty.
        const key = options.apiKey ?? ('accessToken' in options ? undefined : apiKey);
        const settled = { ...options, apiKey: key, timeout: options.timeout ?? defaultTimeout };
        return channel.call(definition, request, settled, isSafeToRetry(method, request));
      };
      return [name, call];
    });
    return Object.fromEntries(entries);
  }

  const auth = bind(AuthServiceDefinition);
  const { stop, ...verifications } = createVerifications(auth, cache);
  return {
    ...auth,
    ...verifications,
    account: bind(AccountServiceDefinition),
    admin: bind(AdminServiceDefinition),
    keys: bind(KeyServiceDefinition),
    isReady: (wait = 1000) => channel.isReady(wait),
    close() {
      stop();
      channel.close();
    },
  };
}

const REPEATABLE_POLICIES = [Policy.SLIDING, Policy.DEVICE, Policy.PAIR];
const REPEATABLE_SCOPES = [LogoutScope.UNSPECIFIED, LogoutScope.THIS];

/** The proto says which RPCs are. For a refresh it depends on the policy, and for a logout on the scope. */
function isSafeToRetry(method: Method, request: unknown): boolean {
  const { refresh, logout } = AuthServiceDefinition.methods;
  if (method === refresh) return REPEATABLE_POLICIES.includes((request as RefreshRequest).policy);
  if (method === logout) return REPEATABLE_SCOPES.includes((request as LogoutRequest).scope);
  return method.options.idempotencyLevel !== undefined;
}
