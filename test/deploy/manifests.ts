import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { parseEnv, promisify } from 'node:util';
import { parse, parseAllDocuments } from 'yaml';
import { ROOT } from '../support/processes.js';

export const DEPLOY = join(ROOT, 'deploy');
export const run = promisify(execFile);

/** Copies deploy/ as a new clone has it. */
export const copyDeploy = (to) => cpSync(DEPLOY, to, { recursive: true, filter: (path) => basename(path) !== '.env' });

/** Gives `work` a copy of deploy/ with new secrets, as an operator has it after the first step. */
export async function withDeployFolder(work) {
  const scratch = mkdtempSync(join(tmpdir(), 'hufu-deploy-'));
  const folder = join(scratch, 'deploy');
  try {
    copyDeploy(folder);
    await run(join(folder, 'make-secrets.sh'));
    return await work(folder, parseEnv(readFileSync(join(folder, '.env'), 'utf8')));
  } finally {
    rmSync(scratch, { recursive: true, force: true });
  }
}

/**
 * What `kubectl apply -k` would send, and the Secret `hufu` that goes with it. With `overlay`, `name` is a new folder.
 * `otherSecrets` has the keys of any other Secret, by its name.
 */
export function renderKubernetes(name, overlay = '', otherSecrets = {}) {
  return withDeployFolder(async (folder, secret) => {
    const source = join(folder, 'kubernetes', name);
    if (overlay) {
      mkdirSync(source);
      writeFileSync(join(source, 'kustomization.yaml'), overlay);
    }
    // Some builds of kubectl ask a cluster for its version first. They get this stand-in, never the developer's own.
    const cluster = createServer((_request, response) => response.writeHead(404).end());
    await once(cluster.listen(0, '127.0.0.1'), 'listening');
    const flags = [`--server=http://127.0.0.1:${cluster.address().port}`];
    const env = { PATH: process.env.PATH, HOME: folder };
    try {
      const { stdout } = await run('kubectl', ['kustomize', source, ...flags], { env });
      return describeObjects(
        parseAllDocuments(stdout).map((document) => document.toJS()),
        { hufu: secret, ...otherSecrets },
      );
    } finally {
      cluster.close();
    }
  });
}

/** What `helm install` would send. Generated Secrets are among the objects, and `secrets` has any other. */
export async function renderChart(values, { release = 'hufu', secrets = {} } = {}) {
  const command = ['template', release, join(DEPLOY, 'helm/hufu'), '--namespace=hufu', '--values=-'];
  const rendering = run('helm', command, { env: { PATH: process.env.PATH, HOME: tmpdir() } });
  rendering.child.stdin.end(JSON.stringify(values));
  const objects = parseAllDocuments((await rendering).stdout).flatMap((document) => document.toJS() ?? []);
  const decode = (data) => Object.fromEntries(Object.entries(data).map(([key, value]) => [key, atob(value)]));
  const generated = objects
    .filter(({ kind }) => kind === 'Secret')
    .map(({ metadata, data }) => [metadata.name, decode(data)]);
  return describeObjects(objects, { ...secrets, ...Object.fromEntries(generated) });
}

function describeObjects(objects, secrets) {
  const all = (...kinds) => objects.filter(({ kind }) => kinds.includes(kind));
  const find = (kind, name) =>
    all(kind).find(({ metadata }) => metadata.name === name) ?? fail(`there is no ${kind} ${name}`);
  const secretNamed = (name) => secrets[name] ?? fail(`there is no Secret ${name}`);

  function environmentOf({ envFrom = [], env = [] }) {
    const whole = envFrom.map(({ configMapRef, secretRef }) =>
      configMapRef ? find('ConfigMap', configMapRef.name).data : secretNamed(secretRef.name),
    );
    const single = env.map(({ name, value, valueFrom: { secretKeyRef: from } = {} }) => ({
      [name]: value ?? secretNamed(from.name)[from.key] ?? fail(`the Secret has no ${from.key}`),
    }));
    return Object.assign({}, ...whole, ...single);
  }

  const pods = all('Deployment', 'StatefulSet', 'Job').map(({ metadata, spec: { template } }) => {
    const [container] = template.spec.containers;
    return { name: metadata.name, ...template, container, env: environmentOf(container) };
  });
  return { objects, secret: secrets.hufu, all, find, pods, pod: (name) => pods.find((pod) => pod.name === name) };
}

/** compose.yaml as Compose reads it: checked against its schema, with every variable filled in. No engine is asked. */
export function renderCompose(editEnvFile = (text) => text) {
  return withDeployFolder(async (folder, secret) => {
    writeFileSync(join(folder, '.env'), editEnvFile(readFileSync(join(folder, '.env'), 'utf8')));
    const { stdout } = await run('docker-compose', ['config'], { cwd: folder, env: { PATH: process.env.PATH } });
    return { ...parse(stdout), secret };
  });
}

/** The number of a container's port, which a manifest may give by name. */
export function portOf(container, port) {
  const found = container.ports.find(({ name, containerPort }) => port === name || port === containerPort);
  return found?.containerPort ?? fail(`${container.name} has no port ${port}`);
}

function fail(problem) {
  throw new Error(problem);
}
