import { BinaryWriter } from '@bufbuild/protobuf/wire';

export interface Encoder<Message> {
  encode(message: Message, writer?: BinaryWriter): BinaryWriter;
}

const MAX_SPARE_BYTES = 256 * 1024;

/** A new writer grows its buffer several times over for each message, so the last one is kept for the next. */
let spareWriter: BinaryWriter | undefined;

export function serialize<Message>(encoder: Encoder<Message>, message: Message): Buffer {
  const writer = spareWriter ?? new BinaryWriter();
  // If encoding throws, the half-written writer must not be reused.
  spareWriter = undefined;
  const { buffer, byteOffset, byteLength } = encoder.encode(message, writer).finish();
  if (byteLength <= MAX_SPARE_BYTES) spareWriter = writer;
  return Buffer.from(buffer, byteOffset, byteLength);
}
