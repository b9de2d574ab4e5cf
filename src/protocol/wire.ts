import type { Metadata, MethodDefinition } from '@grpc/grpc-js';
import { type Encoder, serialize } from './serialize.js';

// What both ends of a gRPC call must agree on, beyond the messages.

interface Codec<Message> extends Encoder<Message> {
  decode(bytes: Uint8Array): Message;
  fromPartial(partial: never): Message;
}

/** A method or a service as ts-proto describes it. */
export interface Method<Request = unknown, Response = unknown> {
  name: string;
  requestType: Codec<Request>;
  responseType: Codec<Response>;
  options: { idempotencyLevel?: string };
}

export interface ServiceDescription {
  name: string;
  fullName: string;
  methods: Record<string, Method>;
}

export type RequestOf<M extends Method> = ReturnType<M['requestType']['decode']>;
export type ResponseOf<M extends Method> = ReturnType<M['responseType']['decode']>;

/** A response's top-level messages are always there, although proto3 cannot say so. */
export type Complete<Response> = { [Field in keyof Response]-?: NonNullable<Response[Field]> };

export function defineMethod<Request, Response>(
  service: ServiceDescription,
  { name, requestType, responseType }: Method<Request, Response>,
): MethodDefinition<Request, Response> {
  return {
    path: `/${service.fullName}/${name}`,
    requestStream: false,
    responseStream: false,
    requestSerialize: (request) => serialize(requestType, request),
    requestDeserialize: (bytes) => requestType.decode(bytes),
    responseSerialize: (response) => serialize(responseType, response),
    responseDeserialize: (bytes) => responseType.decode(bytes),
  };
}

/** Metadata must be ASCII, and HTTP/2 drops it if spaces surround it. Other text travels as UTF-8 under the key plus `-bin`. */
export function setText(metadata: Metadata, key: string, value: string | undefined): void {
  if (!value) return;
  if (/^[ -~]+$/.test(value) && !value.includes(',') && value === value.trim()) metadata.set(key, value);
  else metadata.set(`${key}-bin`, Buffer.from(value));
}

export function getText(metadata: Metadata, key: string): string {
  const values = metadata.get(key);
  return values.length > 0 ? values.join(', ') : (metadata.get(`${key}-bin`)[0]?.toString() ?? '');
}

/** The token of an `Authorization` value, or ''. */
export function bearerToken(authorization: string | undefined): string {
  return /^\s*bearer\s(.*)/is.exec(authorization ?? '')?.[1]?.trim() ?? '';
}
