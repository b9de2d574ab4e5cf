import { readFileSync } from 'node:fs';
import { createFileRegistry, type DescMethod, fromBinary } from '@bufbuild/protobuf';
import { FileDescriptorSetSchema } from '@bufbuild/protobuf/wkt';

export const PACKAGE = 'hufu.auth.v1';

export const pathOf = ({ parent, name }: DescMethod) => `/${parent.typeName}/${name}`;

/** The unary RPCs of the proto files, by path. A poll is left out: it would let any stranger slow down every logout. */
export function readMethods(): Map<string, DescMethod> {
  const descriptors = readFileSync(new URL('../../src/protocol/gen/hufu.binpb', import.meta.url));
  const { files } = createFileRegistry(fromBinary(FileDescriptorSetSchema, descriptors));
  const methods = [...files]
    .flatMap(({ services }) => services)
    .flatMap((service) => service.methods)
    .filter((method) => method.methodKind === 'unary' && method.name !== 'PollRevocations');
  return new Map(methods.map((method) => [pathOf(method), method]));
}
