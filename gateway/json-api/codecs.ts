import { type DescMessage, fromBinary, type JsonValue, type Message, toJson } from '@bufbuild/protobuf';
import express from 'express';
import { HufuError } from '../../src/protocol/errors.js';
import { LIMITS } from '../../src/protocol/limits.js';
import type { Exchange } from '../exchange.js';
import { ProtocolError } from './errors.js';
import { messageFromJson } from './from-json.js';

/** How the messages of one call are written. */
export interface Codec {
  type: string;
  read(schema: DescMessage, body: Uint8Array): Message;
  /** Turns the server's response into an HTTP body. */
  write(schema: DescMessage, response: Uint8Array): JsonValue | Uint8Array;
}

const json: Codec = {
  type: 'application/json',
  read: (schema, body) => messageFromJson(schema, parseJson(body)),
  // With `false`, `0` and `[]`, since a caller without the proto files cannot know what an absent field means.
  write: (schema, response) => toJson(schema, fromBinary(schema, response), { alwaysEmitImplicit: true }),
};

/** What `buf curl` sends, as do most Connect clients unless they are told otherwise. */
const proto: Codec = {
  type: 'application/proto',
  read(schema, body) {
    try {
      // An unknown field is not passed on: a newer server might read an address from it.
      return fromBinary(schema, body, { readUnknownFields: false });
    } catch {
      throw new HufuError('INVALID_ARGUMENT', 'the body is not valid protobuf');
    }
  },
  write: (_schema, response) => response,
};

const CODECS = [json, proto];

export function chooseCodec(contentType: string): Codec {
  const type = contentType.toLowerCase().replace(/\s*;\s*charset="?utf-?8"?$/, '');
  const codec = CODECS.find((known) => known.type === type);
  if (codec) return codec;
  const types = CODECS.map((known) => known.type);
  throw new ProtocolError('INVALID_ARGUMENT', `Content-Type must be ${types.join(' or ')}, in UTF-8`, {
    code: 'invalid_argument',
    status: 415,
    headers: { 'Accept-Post': types.join(', ') },
  });
}

function parseJson(body: Uint8Array): JsonValue {
  try {
    return JSON.parse(new TextDecoder('utf-8', { fatal: true }).decode(body).trim() || '{}');
  } catch {
    throw new HufuError('INVALID_ARGUMENT', 'the body is not valid JSON in UTF-8');
  }
}

/** What Express can undo. */
const ENCODINGS = ['gzip', 'br', 'deflate', 'identity'];
/** Room for a full batch of tokens or of users. */
const BATCH_BODY_BYTES = 512 * 1024;

/** Only a request that lists messages gets more room than a REST request. A limit counts the bytes once unpacked. */
export async function readBytes(exchange: Exchange, schema: DescMessage): Promise<Uint8Array> {
  const { request, response } = exchange;
  if (!ENCODINGS.includes(exchange.header('content-encoding').toLowerCase() || 'identity')) {
    throw new ProtocolError('INVALID_ARGUMENT', `Content-Encoding must be one of ${ENCODINGS.join(', ')}`, {
      code: 'unimplemented',
      status: 501,
      headers: { 'Accept-Encoding': ENCODINGS.join(', ') },
    });
  }
  // The protocol lets an empty body name an encoding that it does not have.
  if (exchange.header('content-length') === '0') return new Uint8Array();

  const isBatch = schema.fields.some((field) => field.fieldKind === 'list' && field.message);
  const limit = isBatch ? BATCH_BODY_BYTES : LIMITS.bodyBytes;
  const read = express.raw({ type: () => true, limit });
  const failure = await new Promise<{ status?: number } | undefined>((resolve) => read(request, response, resolve));
  if (failure?.status === 413) {
    const form = { code: 'resource_exhausted', status: 413 };
    throw new ProtocolError('INVALID_ARGUMENT', `the body is over ${limit / 1024} KB`, form);
  }
  if (failure) throw new HufuError('INVALID_ARGUMENT', 'the body is cut short, or not in its Content-Encoding');
  return request.body ?? new Uint8Array();
}
