// A real Kubernetes API server on loopback, with no nodes. It ends with its rig.
import { execFileSync, spawn } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { existsSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Key, pem } from '../support/pki.js';
import { run, until } from '../support/rig.js';
import { freePort, isListening } from '../support/servers.js';

const [KUBERNETES, ETCD] = ['1.34.3', '3.4.16'];
export const TOOLS = join(tmpdir(), `tamp-kubernetes-${KUBERNETES}-${ETCD}`);

function install() {
  const done = join(TOOLS, 'installed');
  if (existsSync(done) && statSync(TOOLS).uid === process.geteuid()) return;
  rmSync(TOOLS, { recursive: true, force: true });
  const packages = [`kubernetes-server=${KUBERNETES}`, `kubernetes-client=${KUBERNETES}`, `etcd=${ETCD}`];
  const from = ['--override-channels', '--channel', 'conda-forge'];
  execFileSync('micromamba', ['create', '--quiet', '--yes', '--prefix', TOOLS, ...from, ...packages]);
  writeFileSync(done, '');
}

async function start(rig, name, flags: Record<string, string | number>, isUp) {
  const args = Object.entries(flags).map(([flag, value]) => `--${flag}=${value}`);
  const child = spawn(join(TOOLS, 'bin', name), args, { stdio: ['ignore', 'ignore', 'pipe'], env: {} });
  const exited = once(child, 'close');
  let log = '';
  child.stderr.on('data', (text) => (log = (log + text).slice(-4000)));
  rig.cleanups.push(() => child.kill('SIGKILL') && exited);
  await until(async () => child.exitCode !== null || (await isUp()), name);
  if (child.exitCode !== null) throw new Error(`${name} has exited: ${log}`);
}

/** `env` makes kubectl this cluster's administrator. */
export async function cluster(rig) {
  install();
  const [data, peer, port] = [await freePort(rig), await freePort(rig), await freePort(rig)];
  const [token, key, ca] = [randomUUID(), new Key(), join(rig.dir, 'api/apiserver.crt')];
  const config = {
    apiVersion: 'v1',
    kind: 'Config',
    clusters: [
      { name: 'own', cluster: { server: `https://127.0.0.1:${port}`, 'certificate-authority': ca } },
    ],
    users: [{ name: 'own', user: { token } }],
    contexts: [{ name: 'own', context: { cluster: 'own', user: 'own', namespace: 'apps' } }],
    'current-context': 'own',
  };
  const env = {
    PATH: `${TOOLS}/bin:${process.env.PATH}`,
    HOME: rig.dir,
    KUBECONFIG: rig.file(JSON.stringify(config)),
  };
  const etcd = {
    'data-dir': join(rig.dir, 'etcd'),
    'listen-client-urls': `http://127.0.0.1:${data}`,
    'advertise-client-urls': `http://127.0.0.1:${data}`,
    'listen-peer-urls': `http://127.0.0.1:${peer}`,
    'initial-advertise-peer-urls': `http://127.0.0.1:${peer}`,
    'initial-cluster': `default=http://127.0.0.1:${peer}`,
  };
  await start(rig, 'etcd', etcd, () => isListening(data));
  const server = {
    'etcd-servers': `http://127.0.0.1:${data}`,
    'bind-address': '127.0.0.1',
    'advertise-address': '127.0.0.1',
    'endpoint-reconciler-type': 'none',
    'secure-port': port,
    'cert-dir': join(rig.dir, 'api'),
    'authorization-mode': 'RBAC',
    'token-auth-file': rig.file(`${token},admin,admin,system:masters\n`),
    'service-account-issuer': `https://127.0.0.1:${port}`,
    'service-account-key-file': rig.file(pem(key.spki, 'PUBLIC KEY')),
    'service-account-signing-key-file': rig.file(key.pem),
    'service-cluster-ip-range': '192.0.2.0/24',
  };
  const kubectl = (...args) => run('kubectl', args, { env, cwd: rig.dir });
  const isReady = async () =>
    (await isListening(port)) && (await kubectl('get', '--raw', '/readyz')).code === 0;
  await start(rig, 'kube-apiserver', server, isReady);
  return { port, ca, env };
}
