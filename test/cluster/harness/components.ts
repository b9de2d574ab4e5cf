import { execFileSync } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { CNI_PLUGINS } from './machine.js';
import { IMAGES } from './names.js';
import { NETWORK, pathOf } from './place.js';

type Flags = Record<string, string | number | boolean>;

function write(name: string, content: string | object): string {
  const path = pathOf(name);
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, typeof content === 'string' ? content : JSON.stringify(content));
  return path;
}

function createCertificate(): { cert: string; key: string } {
  const [cert, key] = [pathOf('tls.crt'), pathOf('tls.key')];
  const names = `subjectAltName=IP:${NETWORK.node},IP:${NETWORK.api},DNS:*.example.com`;
  const kind = ['-x509', '-days', '2', '-nodes', '-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:P-256'];
  execFileSync('openssl', ['req', ...kind, '-subj', '/CN=node', '-addext', names, '-out', cert, '-keyout', key], {
    stdio: 'pipe',
  });
  return { cert, key };
}

const PODS_NETWORK = {
  cniVersion: '1.0.0',
  name: 'pods',
  plugins: [
    {
      type: 'bridge',
      bridge: 'cni0',
      isGateway: true,
      hairpinMode: true,
      ipam: { type: 'host-local', subnet: NETWORK.pods, routes: [{ dst: NETWORK.services }] },
    },
  ],
};

const containerdConfig = (cniFolder: string) => `
version = 2
# It would write to /opt.
disabled_plugins = ["io.containerd.internal.v1.opt"]
[plugins."io.containerd.grpc.v1.cri"]
sandbox_image = "${IMAGES.pause}"
restrict_oom_score_adj = true
# A profile would be loaded into the machine's kernel.
disable_apparmor = true
cni = { bin_dir = "${CNI_PLUGINS}", conf_dir = "${cniFolder}" }
`;

const kubeletConfig = () => ({
  apiVersion: 'kubelet.config.k8s.io/v1beta1',
  kind: 'KubeletConfiguration',
  address: NETWORK.node,
  authentication: { anonymous: { enabled: true }, webhook: { enabled: false } },
  authorization: { mode: 'AlwaysAllow' },
  containerRuntimeEndpoint: 'unix:///run/containerd/containerd.sock',
  clusterDNS: [NETWORK.node],
  clusterDomain: 'cluster.local',
  volumePluginDir: pathOf('volume-plugins'),
  // It takes the machine as it is.
  failCgroupV1: false,
  failSwapOn: false,
  protectKernelDefaults: true,
  oomScoreAdj: 0,
  maxOpenFiles: 20_000,
  // An image that it removed could not be pulled again.
  imageGCHighThresholdPercent: 100,
  evictionHard: { 'memory.available': '0%' },
});

/** Answers are cached for 30 s, as kubeadm sets it up. Every name under example.com leads to the Ingress. */
const corefile = (kubeconfig: string) => `
cluster.local {
  kubernetes {
    kubeconfig ${kubeconfig} node
    ttl 30
  }
  cache 30
  loadbalance
}
example.com {
  template IN A {
    answer "{{ .Name }} 30 IN A ${NETWORK.node}"
  }
  template ANY ANY
}
. {
  template ANY ANY {
    rcode NXDOMAIN
  }
}
`;

/** Writes the files that the cluster's programs read, and gives the flags of each. */
export function configure(): Record<'first' | 'afterApi', Record<string, Flags>> {
  const { cert, key } = createCertificate();
  // Every program is an administrator. That is safe only because nothing outside can reach this network.
  const token = randomUUID();
  const server = `https://${NETWORK.node}:6443`;
  const kubeconfig = write('kubeconfig', {
    apiVersion: 'v1',
    kind: 'Config',
    clusters: [{ name: 'node', cluster: { server, 'certificate-authority': cert } }],
    users: [{ name: 'node', user: { token } }],
    contexts: [{ name: 'node', context: { cluster: 'node', user: 'node' } }],
    'current-context': 'node',
  });
  const alone = { kubeconfig, 'leader-elect': false, 'secure-port': 0 };

  return {
    first: {
      containerd: {
        config: write('containerd.toml', containerdConfig(dirname(write('cni/pods.conflist', PODS_NETWORK)))),
      },
      etcd: { 'data-dir': pathOf('etcd') },
      'kube-apiserver': {
        'etcd-servers': 'http://127.0.0.1:2379',
        'advertise-address': NETWORK.node,
        'tls-cert-file': cert,
        'tls-private-key-file': key,
        'token-auth-file': write('tokens.csv', `${token},admin,admin,system:masters\n`),
        'service-cluster-ip-range': NETWORK.services,
        'service-account-issuer': server,
        'service-account-key-file': cert,
        'service-account-signing-key-file': key,
        'kubelet-preferred-address-types': 'InternalIP',
        'admission-control-config-file': write('admission.json', RESTRICTED),
        'feature-gates': 'MutatingAdmissionPolicy=true',
        'runtime-config': 'admissionregistration.k8s.io/v1beta1=true',
      },
    },
    afterApi: {
      'kube-controller-manager': {
        ...alone,
        'root-ca-file': cert,
        'service-account-private-key-file': key,
        'flex-volume-plugin-dir': pathOf('volume-plugins'),
      },
      'kube-scheduler': alone,
      kubelet: { kubeconfig, config: write('kubelet.json', kubeletConfig()), 'node-ip': NETWORK.node },
      'kube-proxy': {
        kubeconfig,
        'cluster-cidr': NETWORK.pods,
        // With 0, it leaves each of these as it is.
        'conntrack-max-per-core': 0,
        'conntrack-tcp-timeout-established': 0,
        'conntrack-tcp-timeout-close-wait': 0,
        'oom-score-adj': 0,
      },
      coredns: { conf: write('Corefile', corefile(kubeconfig)) },
      traefik: {
        'entrypoints.websecure.address': ':443',
        'entrypoints.websecure.http.tls': true,
        'providers.kubernetesingress': true,
        'global.checknewversion': false,
      },
    },
  };
}

/** Every namespace enforces the Pod Security Standard `restricted`. */
const RESTRICTED = {
  apiVersion: 'apiserver.config.k8s.io/v1',
  kind: 'AdmissionConfiguration',
  plugins: [
    {
      name: 'PodSecurity',
      configuration: {
        apiVersion: 'pod-security.admission.config.k8s.io/v1',
        kind: 'PodSecurityConfiguration',
        defaults: { enforce: 'restricted' },
      },
    },
  ],
};
