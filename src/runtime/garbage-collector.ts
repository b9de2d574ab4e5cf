import { setFlagsFromString } from 'node:v8';

/** Fits V8 to a process whose objects nearly all die with their request. For a program's entry point alone. */
export function tuneGarbageCollector(): void {
  // One burst can convince V8 that an allocation site makes long-lived objects. It then allocates them in the old
  // generation, where they keep the rest of their request alive until a full collection.
  setFlagsFromString('--no-allocation-site-pretenuring');
  // On a machine with memory to spare, it would let garbage grow to four times the live heap.
  setFlagsFromString('--heap-growing-percent=50');
}
