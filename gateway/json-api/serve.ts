import { type DescMethod, toBinary } from '@bufbuild/protobuf';
import { MethodOptions_IdempotencyLevel } from '@bufbuild/protobuf/wkt';
import { status as grpcStatus, type MethodDefinition, type ServiceError } from '@grpc/grpc-js';
import type { RequestHandler } from 'express';
import type { Channel } from '../../src/client/channel.js';
import { usualTimeout } from '../../src/client/client.js';
import type { CallOptions, Device } from '../../src/client/index.js';
import { METHODS, PACKAGE, pathOf } from '../../src/protocol/descriptors.js';
import { HufuError, hasReason } from '../../src/protocol/errors.js';
import { isAdministrative, rpcOf } from '../../src/protocol/rpcs.js';
import { SMALL } from '../../src/runtime/admission/turns.js';
import { MINUTE } from '../../src/runtime/clock.js';
import { Exchange, type Gateway } from '../exchange.js';
import { respond } from '../respond.js';
import type { Answer } from '../route.js';
import { bodyRulesOf, chooseCodec } from './codecs.js';
import { devicesOf, settleAddresses } from './devices.js';
import { fail, ProtocolError } from './errors.js';

const MAX_TIMEOUT = 10 * MINUTE;
/** Not protobuf: a tag that never ends. */
const NO_REQUEST = Buffer.of(0xff);

const SERVED = new Map([...METHODS].filter(([, rpc]) => !rpcOf(rpc).grpcOnly));

/** Serves the RPCs as unary calls of the Connect protocol: https://connectrpc.com/docs/protocol */
export function serveJsonApi(gateway: Gateway): RequestHandler {
  return (request, response, next) => {
    if (!request.path.startsWith(`/${PACKAGE}.`)) return next();
    const exchange = new Exchange(gateway, request, response);
    const method = SERVED.get(request.path);
    const target = { dialect: { fail }, body: method && request.method === 'POST' ? bodyRulesOf(method) : undefined };
    return respond(exchange, method ? pathOf(method) : 'unknown', target, async (body) => {
      if (!method) {
        const form = { code: 'unimplemented', status: 404 };
        throw new ProtocolError('NOT_FOUND', 'no such service or method; letter case matters', form);
      }
      if (request.method !== 'POST') {
        const form = { code: 'unimplemented', status: 405, headers: { Allow: 'POST' } };
        throw new ProtocolError('INVALID_ARGUMENT', 'the HTTP method must be POST', form);
      }
      return relay(exchange, method, body);
    });
  };
}

async function relay(exchange: Exchange, method: DescMethod, body: Buffer): Promise<Answer> {
  const { channel, hufu } = exchange.gateway;
  const codec = chooseCodec(exchange.header('content-type'));
  const asked = askedTimeout(exchange);
  const device = deviceInHeaders(exchange);

  const caller = { ...(await exchange.whileConnected()), ...exchange.withKey, accessToken: exchange.bearer };
  const deadline = Date.now() + (asked ?? usualTimeout(method));
  const options = () => ({ ...caller, timeout: deadline - Date.now() });
  const retriable = method.idempotency !== MethodOptions_IdempotencyLevel.IDEMPOTENCY_UNKNOWN;
  try {
    if (body.length > SMALL && isAdministrative(rpcOf(method))) {
      await requireAuthority(channel, method, { ...options(), device: { ...device, ip: exchange.device.ip } });
    }
    const request = codec.read(method, body);
    const devices = devicesOf(method.input, request, device);
    await settleAddresses(hufu, [device, ...devices], exchange.device.ip, options());
    const bytes = Buffer.from(toBinary(method.input, request));
    const response = await channel.call(asBytes(method), bytes, { ...options(), device }, retriable);
    return { status: 200, body: codec.write(method.output, response), headers: { 'Content-Type': codec.type } };
  } catch (error) {
    if (!asked || !timedOut(error)) throw error;
    throw new ProtocolError('UNAVAILABLE', `no answer within ${asked} ms`, { code: 'deadline_exceeded', status: 504 });
  }
}

/** The server checks authority before it decodes. So bytes that are no request get its verdict, and do nothing. */
async function requireAuthority(channel: Channel, method: DescMethod, options: CallOptions & { timeout: number }) {
  await channel.call(asBytes(method), NO_REQUEST, options, true).catch((error) => {
    if (!hasReason(error, 'INVALID_ARGUMENT') || error.violation) throw error;
  });
}

function askedTimeout(exchange: Exchange): number | undefined {
  const given = exchange.header('connect-timeout-ms');
  if (!given) return undefined;
  if (/^\d{1,10}$/.test(given) && Number(given) > 0) return Math.min(Number(given), MAX_TIMEOUT);
  throw new HufuError('INVALID_ARGUMENT', 'Connect-Timeout-Ms must be a positive integer of at most 10 digits');
}

function timedOut(error: unknown): boolean {
  const cause = hasReason(error, 'UNAVAILABLE') ? (error.cause as ServiceError | undefined) : undefined;
  return cause?.code === grpcStatus.DEADLINE_EXCEEDED;
}

/** A Connect client sends what is not ASCII in base64, under the name plus `-bin`. */
function deviceInHeaders(exchange: Exchange): Device {
  const read = (name: string) =>
    exchange.header(name) || Buffer.from(exchange.header(`${name}-bin`), 'base64').toString();
  return {
    platform: read('x-platform'),
    fingerprint: read('x-fingerprint'),
    ip: read('x-client-ip'),
    userAgent: read('x-user-agent') || exchange.device.userAgent,
  };
}

function asBytes(method: DescMethod): MethodDefinition<Buffer, Buffer> {
  const same = (bytes: Buffer) => bytes;
  return {
    path: pathOf(method),
    requestStream: false,
    responseStream: false,
    requestSerialize: same,
    requestDeserialize: same,
    responseSerialize: same,
    responseDeserialize: same,
  };
}
