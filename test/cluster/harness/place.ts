import { join } from 'node:path';

/** The cluster's folder. Only a process in the cluster's namespaces is told it. */
const FOLDER = process.env.HUFU_CLUSTER ?? '';
if (!FOLDER) throw new Error('this runs only in the cluster that `npm run test:cluster` starts');

/** As node.sh sets them up. */
export const NETWORK = { node: '10.244.0.1', pods: '10.244.0.0/24', services: '10.96.0.0/24', api: '10.96.0.1' };

export const pathOf = (...names: string[]): string => join(FOLDER, ...names);
