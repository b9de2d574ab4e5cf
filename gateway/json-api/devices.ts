import { create, type DescMessage, type Message } from '@bufbuild/protobuf';
import { type ReflectMessage, reflect } from '@bufbuild/protobuf/reflect';
import type { CallOptions, Device, HufuClient } from '../../src/client/index.js';
import { PACKAGE } from '../../src/protocol/descriptors.js';
import { tolerate } from '../../src/protocol/errors.js';
import { isUnknownRpc } from '../../src/protocol/status.js';

const DEVICE = `${PACKAGE}.Device`;

/**
 * Every Device of a request, at any depth. One that is missing is added, or the server would take the gateway's own
 * address for the client's. At the top it starts as `fromHeaders`, since the server then disregards the metadata.
 */
export function devicesOf(schema: DescMessage, request: Message, fromHeaders: Device): Device[] {
  return [...walk(reflect(schema, request), fromHeaders)];
}

function* walk(parent: ReflectMessage, missing?: Device): Generator<Device> {
  if (parent.desc.typeName === DEVICE) yield parent.message as Message & Device;
  for (const field of parent.fields) {
    if (!field.message) continue;
    if (field.fieldKind === 'message') {
      if (field.message.typeName === DEVICE && !parent.isSet(field)) {
        parent.set(field, reflect(field.message, create(field.message, { ...missing })));
      }
      if (parent.isSet(field)) yield* walk(parent.get(field));
    } else {
      for (const item of parent.get(field).values()) yield* walk(item as ReflectMessage);
    }
  }
}

/**
 * The server trusts any address that a gateway reports. So each device gets the address that was `seen`, unless it
 * names another and its API key may report one. The first device comes from the headers, and its address is the
 * default for the others.
 */
export async function settleAddresses(
  hufu: HufuClient,
  devices: [Device, ...Device[]],
  seen: string,
  options: CallOptions,
): Promise<void> {
  const trusted = devices.some(({ ip }) => ip && ip !== seen) && (await mayReportAddresses(hufu, options));
  const usual = (trusted && devices[0].ip) || seen;
  for (const device of devices) device.ip = (trusted && device.ip) || usual;
}

/** Only the server can tell, and it does not look at the key of a call that is open to anyone. */
async function mayReportAddresses(hufu: HufuClient, options: CallOptions): Promise<boolean> {
  if (!options.apiKey) return false;
  const byKey = { ...options, accessToken: undefined };
  const asking = hufu.getCaller({}, byKey).catch(async (error) => {
    if (!isUnknownRpc(error)) throw error;
    // In release 0.2.0 a key that may do anything at all may do this. Counting one user's sessions is a single read.
    await hufu.admin.countSessions({ filter: { userId: '0' } }, byKey);
    return { mayReportAddresses: true };
  });
  return (await asking.catch(tolerate('CREDENTIALS_INVALID')))?.mayReportAddresses ?? false;
}
