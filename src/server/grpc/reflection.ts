import { readFileSync } from 'node:fs';
import { BinaryReader } from '@bufbuild/protobuf/wire';
import type { Server } from '@grpc/grpc-js';
import { ReflectionService } from '@grpc/reflection';

type Definitions = ConstructorParameters<typeof ReflectionService>[0];

/** Serves the descriptors that buf compiled. Those that proto-loader makes up do not pass a strict client. */
export function addReflection(server: Server): void {
  const all = { fileDescriptorProtos: ['hufu', 'health', 'rich-errors'].flatMap(readDescriptorSet) };
  new ReflectionService({ all } as unknown as Definitions).addToServer(server);
}

/** A FileDescriptorSet has one field: its files. */
function readDescriptorSet(name: string): Uint8Array[] {
  const set = new BinaryReader(readFileSync(new URL(`../../protocol/gen/${name}.binpb`, import.meta.url)));
  const files: Uint8Array[] = [];
  while (set.pos < set.len) {
    set.tag();
    files.push(set.bytes());
  }
  return files;
}
