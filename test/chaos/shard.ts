import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { cutReplication, inSync } from '../faults/support/faults.js';
import { eventually } from '../support/waiting.js';

const dumpOf = (node) => join(node.folder, 'dump.rdb');

/** A Redis primary and its replica. Sentinel and Cluster each add their own `failOver`, `rejoin` and `replace`. */
export class Shard {
  snapshot: { at: number; bytes: Buffer } | undefined;

  /** `holds` tells whether a user's sessions are here. */
  constructor(
    public primary,
    public replica,
    readonly holds: (userId: string) => boolean,
  ) {}

  inSync() {
    return inSync(this.primary, this.replica);
  }

  cutReplication() {
    return cutReplication(this.primary, this.replica);
  }

  swap() {
    [this.primary, this.replica] = [this.replica, this.primary];
  }

  async takeSnapshot() {
    const at = performance.now();
    await eventually(() => this.primary.command('SAVE'), 'a snapshot');
    this.snapshot = { at, bytes: readFileSync(dumpOf(this.primary)) };
  }

  /** Starts a node that was killed, from a snapshot or empty. */
  start(node, snapshot = undefined) {
    if (snapshot) writeFileSync(dumpOf(node), snapshot.bytes);
    else rmSync(dumpOf(node), { force: true });
    return node.start();
  }
}
