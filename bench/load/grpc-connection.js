// A gRPC client that writes HTTP/2 frames (RFC 9113) straight to a socket. One built on node:http2 spends as much on
// a call as the server does, and so would measure itself.
import { once } from 'node:events';
import { connect } from 'node:net';
import { createHeaderWriter, createStatusReader } from './hpack.js';

const FRAME = { data: 0, headers: 1, reset: 3, settings: 4, ping: 6, goAway: 7, windowUpdate: 8 };
const FLAG = { endStream: 1, ack: 1, endHeaders: 4 };
const PREFACE = 'PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n';
const FRAME_HEADER = 9;
const MAX_PAYLOAD = 16_384;
const FIRST_WINDOW = 65_535;
const WINDOW_REFILL = 2 ** 28;
const MESSAGE_PREFIX = 5;
const SILENCE_TIMEOUT = 15_000;

export const GRPC_HEADERS = ['content-type: application/grpc', 'te: trailers', 'user-agent: hufu-bench'];

/** A method as `call` takes it. Metadata is a list of `name: value`. */
export function rpcAt(path, metadata = []) {
  const target = [':method: POST', ':scheme: http', ':authority: 127.0.0.1', `:path: ${path}`];
  return { path, headers: [...target, ...GRPC_HEADERS, ...metadata] };
}

/** A message behind gRPC's length prefix: what `call` sends. */
export function withPrefix(message) {
  const body = Buffer.allocUnsafe(MESSAGE_PREFIX + message.length);
  body[0] = 0;
  body.writeUInt32BE(message.length, 1);
  body.set(message, MESSAGE_PREFIX);
  return body;
}

function frame(type, flags, stream, payload) {
  const bytes = Buffer.allocUnsafe(FRAME_HEADER + payload.length);
  bytes.writeUIntBE(payload.length, 0, 3);
  bytes[3] = type;
  bytes[4] = flags;
  bytes.writeUInt32BE(stream, 5);
  bytes.set(payload, FRAME_HEADER);
  return bytes;
}

/** A call that did not end with a message and the status OK. */
export class Refusal extends Error {
  constructor(path, status = 'none') {
    super(`${path} was refused with the status ${status}`);
    this.isUnavailable = status === '14';
  }
}

/** Unary calls whose request and answer each fit a stream's first window, of 64 KiB. */
export class GrpcConnection {
  #socket;
  #writeHeaders = createHeaderWriter();
  #readStatus = createStatusReader();
  #calls = new Map();
  #nextStream = 1;
  #outbox = [];
  #unread = Buffer.alloc(0);
  #sendWindow = FIRST_WINDOW;
  #receiveWindow = FIRST_WINDOW;
  #failure;

  static async open(port) {
    const socket = connect({ host: '127.0.0.1', port, noDelay: true });
    await once(socket, 'connect');
    return new GrpcConnection(socket);
  }

  constructor(socket) {
    this.#socket = socket;
    socket
      .on('data', (chunk) => this.#read(chunk))
      .on('error', (error) => this.#fail(error))
      .on('close', () => this.#fail(new Error('the connection was closed')))
      .setTimeout(SILENCE_TIMEOUT, () => this.#fail(new Error('the server has stopped answering')))
      .write(PREFACE);
    this.#send(frame(FRAME.settings, 0, 0, []));
  }

  /** Resolves to the answer's message if its status is OK, and rejects with a `Refusal` otherwise. */
  call({ path, headers }, body) {
    if (this.#failure) return Promise.reject(this.#failure);
    const stream = this.#nextStream;
    this.#nextStream += 2;
    this.#send(frame(FRAME.headers, FLAG.endHeaders, stream, this.#writeHeaders(headers)));
    for (let start = 0; start < body.length; start += MAX_PAYLOAD) {
      const end = start + MAX_PAYLOAD;
      this.#send(frame(FRAME.data, end >= body.length ? FLAG.endStream : 0, stream, body.subarray(start, end)));
    }
    return new Promise((resolve, reject) => this.#calls.set(stream, { path, parts: [], resolve, reject }));
  }

  close() {
    this.#socket.destroy();
  }

  #send(bytes) {
    if (this.#outbox.push(bytes) === 1) setImmediate(() => this.#flush());
  }

  /** Writes, in one piece, as many frames as the server's window allows. */
  #flush() {
    let count = 0;
    for (const bytes of this.#outbox) {
      const cost = bytes[3] === FRAME.data ? bytes.length - FRAME_HEADER : 0;
      if (cost > this.#sendWindow) break;
      this.#sendWindow -= cost;
      count++;
    }
    if (count > 0) this.#socket.write(Buffer.concat(this.#outbox.splice(0, count)));
  }

  #read(chunk) {
    const bytes = this.#unread.length > 0 ? Buffer.concat([this.#unread, chunk]) : chunk;
    let start = 0;
    while (start + FRAME_HEADER <= bytes.length) {
      const end = start + FRAME_HEADER + bytes.readUIntBE(start, 3);
      if (end > bytes.length) break;
      const payload = bytes.subarray(start + FRAME_HEADER, end);
      this.#receive(bytes[start + 3], bytes[start + 4], bytes.readUInt32BE(start + 5), payload);
      start = end;
    }
    this.#unread = bytes.subarray(start);
  }

  #receive(type, flags, stream, payload) {
    if (type === FRAME.data) {
      this.#calls.get(stream)?.parts.push(payload);
      this.#makeRoom(payload.length);
    } else if (type === FRAME.headers) {
      const status = this.#readStatus(payload);
      if (flags & FLAG.endStream) this.#finish(stream, status);
    } else if (type === FRAME.reset) {
      this.#finish(stream);
    } else if (type === FRAME.windowUpdate && stream === 0) {
      this.#sendWindow += payload.readUInt32BE();
      this.#flush();
    } else if ((type === FRAME.settings || type === FRAME.ping) && !(flags & FLAG.ack)) {
      this.#socket.write(frame(type, FLAG.ack, 0, type === FRAME.ping ? payload : []));
    } else if (type === FRAME.goAway) {
      this.#fail(new Error(`the server sent GOAWAY with code ${payload.readUInt32BE(4)}`));
    }
  }

  #makeRoom(received) {
    this.#receiveWindow -= received;
    if (this.#receiveWindow > WINDOW_REFILL) return;
    this.#receiveWindow += WINDOW_REFILL;
    const increment = Buffer.alloc(4);
    increment.writeUInt32BE(WINDOW_REFILL);
    this.#socket.write(frame(FRAME.windowUpdate, 0, 0, increment));
  }

  #finish(stream, status) {
    const call = this.#calls.get(stream);
    if (!this.#calls.delete(stream)) return;
    const body = call.parts.length === 1 ? call.parts[0] : Buffer.concat(call.parts);
    const isWhole = body.length >= MESSAGE_PREFIX && body.readUInt32BE(1) === body.length - MESSAGE_PREFIX;
    if (status === '0' && isWhole) call.resolve(body.subarray(MESSAGE_PREFIX));
    else call.reject(new Refusal(call.path, status));
  }

  #fail(error) {
    this.#failure ??= error;
    for (const { reject } of this.#calls.values()) reject(this.#failure);
    this.#calls.clear();
    this.close();
  }
}
