// Starts the cluster's programs, and ends once pods can run. The programs go on until their namespace ends.
import { execFile, spawn } from 'node:child_process';
import { mkdirSync, openSync, readFileSync } from 'node:fs';
import { promisify } from 'node:util';
import { eventually } from '../../support/waiting.js';
import { configure } from './components.js';
import { IMAGES, REPOSITORY } from './names.js';
import { pathOf } from './place.js';

const PATIENCE = 120_000;
const VOLUMES = 20;
const ON_THE_PATH_OF_CALLS = ['coredns', 'kube-proxy', 'traefik'];

/** Two cores could not otherwise hold even one installation with its real requests, and the pod that a rollout adds. */
const SMALL_REQUESTS = [
  {
    kind: 'MutatingAdmissionPolicy',
    spec: {
      matchConstraints: {
        resourceRules: [{ apiGroups: [''], apiVersions: ['v1'], resources: ['pods'], operations: ['CREATE'] }],
      },
      matchConditions: [{ name: 'requests', expression: 'has(object.spec.containers[0].resources.requests)' }],
      reinvocationPolicy: 'Never',
      mutations: [
        {
          patchType: 'JSONPatch',
          jsonPatch: {
            expression: '[JSONPatch{op: "add", path: "/spec/containers/0/resources/requests/cpu", value: "20m"}]',
          },
        },
      ],
    },
  },
  { kind: 'MutatingAdmissionPolicyBinding', spec: { policyName: 'small-requests' } },
].map((object) => ({
  apiVersion: 'admissionregistration.k8s.io/v1beta1',
  metadata: { name: 'small-requests' },
  ...object,
}));

function createVolume(name: string): object {
  const path = pathOf('volumes', name);
  mkdirSync(path, { recursive: true });
  const anyNode = { matchExpressions: [{ key: 'kubernetes.io/hostname', operator: 'Exists' }] };
  return {
    apiVersion: 'v1',
    kind: 'PersistentVolume',
    metadata: { name },
    spec: {
      capacity: { storage: '1Gi' },
      accessModes: ['ReadWriteOnce'],
      local: { path },
      nodeAffinity: { required: { nodeSelectorTerms: [anyNode] } },
    },
  };
}

function run(program: string, args: string[], input = ''): Promise<unknown> {
  const running = promisify(execFile)(program, args);
  running.child.stdin?.on('error', () => {}).end(input);
  return running;
}

const succeeds = (program: string, ...args: string[]) =>
  eventually(() => run(program, args), `\`${program} ${args.join(' ')}\` to succeed`, PATIENCE, 300);

function startAll(programs: Record<string, object>): void {
  for (const [program, flags] of Object.entries(programs)) {
    const path = pathOf(`${program}.log`);
    const log = openSync(path, 'a');
    const args = Object.entries(flags).map(([name, value]) => `--${name}=${value}`);
    // On a busy machine, the cluster should react late rather than slow its pods' calls down.
    const niceness = ON_THE_PATH_OF_CALLS.includes(program) ? 0 : 10;
    const child = spawn('nice', [`-n${niceness}`, program, ...args], { cwd: pathOf(), stdio: ['ignore', log, log] });
    child.unref();
    child.on('exit', () => {
      console.error(`${program} stopped. The end of its log:\n${readFileSync(path, 'utf8').slice(-3000)}`);
      process.exit(1);
    });
  }
}

async function loadImages(): Promise<void> {
  const images = (...args: string[]) => run('ctr', ['--namespace=k8s.io', 'images', ...args]);
  await succeeds('ctr', 'version');
  for (const [role, name] of Object.entries(IMAGES)) {
    await images('import', pathOf('images', `${role}.tar`));
    if (!name.startsWith('hufu:')) continue;
    await images('tag', `docker.io/library/${name}`, `docker.io/${name.replace('hufu', REPOSITORY)}`);
  }
}

async function startKubernetes(): Promise<void> {
  await succeeds('kubectl', 'get', '--raw=/readyz');
  startAll(afterApi);
  const volumes = Array.from({ length: VOLUMES }, (_, index) => createVolume(`volume-${index}`));
  const items = [...SMALL_REQUESTS, ...volumes];
  await run('kubectl', ['create', '--filename=-'], JSON.stringify({ apiVersion: 'v1', kind: 'List', items }));
  await succeeds('kubectl', 'wait', '--for=condition=Ready', 'node/node');
  await succeeds('kubectl', 'get', 'serviceaccount/default');
}

const { first, afterApi } = configure();
startAll(first);
await Promise.all([loadImages(), startKubernetes()]);
console.log(`Started the cluster in ${Math.round(process.uptime())} s.`);
