import { onTestFailed } from 'vitest';
import { eventually } from '../../support/waiting.js';
import { sh } from './shell.js';

/** Whether `--full` was given. */
export const IS_FULL = process.env.HUFU_CLUSTER_FULL === 'true';

export const waitFor = (probe, what) => eventually(probe, what, 180_000, 1000);

export const apply = (object) => sh('kubectl apply -f -', { input: JSON.stringify(object) });

export const list = async (namespace, query) =>
  JSON.parse(await sh(`kubectl -n ${namespace} get ${query} -o json`)).items;

/** Those that are not being deleted. */
export async function podsOf(namespace, component) {
  const pods = await list(namespace, `pods -l app.kubernetes.io/component=${component}`);
  return pods
    .filter(({ metadata }) => !metadata.deletionTimestamp)
    .map(({ metadata, spec, status }) => ({
      name: metadata.name,
      image: spec.containers[0].image,
      address: status.podIP,
      isReady: status.containerStatuses?.[0].ready === true,
    }));
}

/** Waits until a component has exactly this many pods, all ready, and none that is still shutting down. */
export const settled = (namespace, component, count) =>
  waitFor(async () => {
    const all = await list(namespace, `pods -l app.kubernetes.io/component=${component}`);
    const ready = (await podsOf(namespace, component)).filter(({ isReady }) => isReady);
    return all.length === count && ready.length === count && ready;
  }, `${count} ready ${component} pods`);

/** The names of the pods that have failed, or whose container was restarted. */
export async function troubledPods(namespace) {
  const isTroubled = ({ status }) => status.phase === 'Failed' || status.containerStatuses?.[0].restartCount > 0;
  return (await list(namespace, 'pods')).filter(isTroubled).map(({ metadata }) => metadata.name);
}

/** The cluster is gone when a failure is read, so this prints what an operator would look at. */
export function showOnFailure(namespace) {
  onTestFailed(async () => {
    const logs = 'logs --prefix --tail=5 --ignore-errors -l app.kubernetes.io/component';
    const commands = ['get pods -o wide', 'events --types=Warning', logs];
    console.error(await sh(commands.map((command) => `kubectl -n ${namespace} ${command} || true`).join('\n')));
  });
}
