// The recipes of docs/containers.md. A chroot takes the place of each container, so it needs root.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { blocks, page, section, shell } from '../docs/manual.js';
import { HOST, issue, serve, serverUnder } from '../plan/handshakes.js';
import { blankRig } from '../support/fixtures.js';
import { Host, Mirror } from '../support/host.js';
import { certificate, extension, info, Key, pem } from '../support/pki.js';
import { COMMAND, ROOT, run, until } from '../support/rig.js';
import { Chroot } from './chroot.js';
import { cluster, TOOLS } from './cluster.js';

const recipe = (heading, language = 'sh') => blocks(section('docs/containers.md', heading), language)[0];
const FEED = 'https://roots.example/prod.feed';

/** `base` is a root that the base image came with. */
const KEYS = { kept: new Key(), dropped: new Key(), base: new Key() };
const [KEPT, DROPPED, BASE] = Object.values(KEYS).map((key) => issue(key, key));

const CLIENTS = {
  curl: 'curl -sS $url',
  python: `/usr/bin/python3 -c 'import sys, urllib.request as u; u.urlopen(sys.argv[1])' $url`,
  // With a bundle of its own, as when it comes from pip.
  requests: `/usr/bin/python3 -c 'import sys, requests as r; r.adapters.DEFAULT_CA_BUNDLE_PATH = "base.crt"; r.get(sys.argv[1])' $url`,
  node: `${process.execPath} -e 'https.get(process.argv[1], (response) => response.resume())' $url`,
};

async function publisher() {
  const rig = blankRig();
  const mirror = await (await Mirror.on(rig)).publish([KEPT, DROPPED]);
  rig.file(info(rig.apex), 'apex.ta');
  return { rig, mirror, withFeed: (text) => text.replace(FEED, new URL('/feed', mirror.url).href) };
}

/** `probe(client)` is a script that prints, on one line, the roots whose servers that client accepts. */
async function baseImage(rig) {
  const image = new Chroot(rig);
  rig.file(pem(BASE), 'base.crt');
  await image.run(`echo 127.0.0.1 ${HOST} >> /etc/hosts
    cp base.crt /usr/share/ca-certificates/; echo base.crt >> /etc/ca-certificates.conf; update-ca-certificates`);
  const servers = [];
  for (const [name, key] of Object.entries(KEYS))
    servers.push([name, `https://${HOST}:${await serve(rig, [serverUnder(key)])}/`]);
  const probe = (client) =>
    `echo ${servers.map(([name, url]) => `$(url=${url}; ${CLIENTS[client]} > /dev/null 2>&1 && echo ${name})`).join(' ')}`;
  expect((await image.run(probe('curl'))).stdout).toBe('base\n');
  return { image, probe };
}

describe.runIf(process.geteuid() === 0)('a container', () => {
  it("follows a host through the export's folder, and not through its file", async () => {
    const { rig, mirror } = await publisher();
    const { image, probe } = await baseImage(rig);
    const host = new Host(mirror);
    expect(await host.cli(['enroll'])).toMatchObject({ code: 0 });
    const [, source, target, mode, variable] = /^docker run -v (\S+):(\S+):(\S+) -e (\S+) my-app$/m.exec(
      recipe("Mount a host's export"),
    );
    expect(page('packaging/config.example.yaml')).toContain(`path: ${source}/roots.pem`);

    const running = image.run(`mount --bind -o ${mode} ${host.path('out')} ${target}; export ${variable}
      touch /alone.pem; mount --bind ${host.path('out/roots.pem')} /alone.pem
      ${probe('curl')}
      touch started; timeout 120 sh -c 'until [ -e changed ]; do sleep 0.1; done'
      ${probe('curl')}; ${probe('python')}
      export SSL_CERT_FILE=/alone.pem; ${probe('curl')}`);
    await Promise.race([running, until(() => existsSync(join(rig.dir, 'started')))]);
    await mirror.publish([KEPT]);
    expect(await host.cli(['daemon', '--once'])).toMatchObject({ code: 0 });
    rig.file('', 'changed');
    expect((await running).stdout).toBe('kept dropped\nkept\nkept\nkept dropped\n');
  });

  it("is built with the feed's roots and no other, and not from a feed that a host would refuse", async () => {
    const { rig, mirror, withFeed } = await publisher();
    const { image, probe } = await baseImage(rig);
    const script = `tamp-hsm() { '${COMMAND}' "$@"; }; docker() { echo "$1"; }\n${withFeed(recipe('Build an image'))}`;
    const build = () => run('bash', ['-c', script], { cwd: rig.dir, env: { PATH: process.env.PATH } });
    const BUILT = { code: 0, stdout: 'build\n' };
    expect(await build()).toMatchObject(BUILT);
    const older = { feed: mirror.served, roots: rig.contents('roots.pem') };
    await mirror.publish([KEPT]);
    expect(await build()).toMatchObject(BUILT);

    const steps = recipe('Build an image', 'dockerfile')
      .replace(/^RUN /gm, '')
      .replace(/^COPY /gm, 'cp ')
      .replace(/^ENV /gm, 'export ');
    const { stdout } = await image.run(steps + Object.keys(CLIENTS).map(probe).join('\n'));
    expect(stdout).toBe('kept\n'.repeat(4));

    const roots = rig.contents('roots.pem');
    const stale = blankRig();
    const staleMirror = await Mirror.on(stale);
    stale.apex = rig.apex;
    const foreign = await (await Mirror.on(blankRig())).publish([BASE]);
    for (const feed of [(await staleMirror.publish([BASE], 8)).served, foreign.served]) {
      mirror.served = feed;
      expect(await build()).toMatchObject({ code: 1, stdout: '' });
      expect(rig.contents('roots.pem')).toEqual(roots);
    }

    // It remembers nothing.
    mirror.served = older.feed;
    expect(await build()).toMatchObject(BUILT);
    expect(rig.contents('roots.pem')).toEqual(older.roots);
  });

  it('keeps a ConfigMap current, and may change nothing else', { timeout: 600_000 }, async () => {
    const { rig, mirror, withFeed } = await publisher();
    const { port, ca, env } = await cluster(rig);
    const admin = (script) => shell(script, { cwd: rig.dir, env });
    const get = async (what) => JSON.parse(await admin(`kubectl get ${what} --output json`));
    const held = async () => (await get('configmap roots')).data['roots.pem'];
    rig.file(withFeed(page('examples/kubernetes.yaml')), 'kubernetes.yaml');
    await admin(`kubectl create namespace apps
      kubectl label namespace apps pod-security.kubernetes.io/warn=restricted
      kubectl() { command kubectl --warnings-as-errors "$@"; }
      ${recipe('Keep a ConfigMap current')}`);

    // What a kubelet would give the job's pod, by the server's copy of it.
    const pod = (await get('job first-roots')).spec.template.spec;
    const [container] = pod.containers;
    const quoted = (text) => `'${text.replaceAll("'", `'\\''`)}'`;
    const mounts = [];
    for (const { name, mountPath } of container.volumeMounts) {
      mounts.push(`mkdir -p ${mountPath}; mount -t tmpfs tmpfs ${mountPath}`);
      const { configMap } = pod.volumes.find((volume) => volume.name === name);
      const files = configMap ? (await get(`configmap ${configMap.name}`)).binaryData : {};
      for (const [file, bytes] of Object.entries<string>(files))
        mounts.push(`echo ${bytes} | base64 -d > ${mountPath}/${file}`);
    }
    const token = rig.file(await admin(`kubectl create token ${pod.serviceAccountName}`));
    const variables = container.env.map(({ name, value }) => `${name}=${quoted(value)}`).join(' ');
    const { runAsUser, runAsGroup } = pod.securityContext;
    const image = new Chroot(rig, ROOT, TOOLS);
    await image.install();
    // The job's user may be unable to follow a link into the checkout.
    await image.run('rm /opt/own/node_modules; mkdir /opt/own/node_modules');
    mounts.push(`mount --bind ${ROOT}node_modules /opt/own/node_modules`);
    const inPod = (command) =>
      image.try(`${mounts.join('\n')}
        mount -t tmpfs tmpfs /run; account=/var/run/secrets/kubernetes.io/serviceaccount; mkdir -p $account
        cp ${token} $account/token; cp ${ca} $account/ca.crt; printf apps > $account/namespace
        mount -o remount,bind,ro /; cd ${container.workingDir}
        exec setpriv --reuid ${runAsUser} --regid ${runAsGroup} --clear-groups --no-new-privs \\
          env -i PATH=/usr/bin:${TOOLS}/bin KUBERNETES_SERVICE_HOST=127.0.0.1 KUBERNETES_SERVICE_PORT=${port} \\
          ${variables} ${command.map(quoted).join(' ')}`);
    const job = () => inPod(container.command);

    expect(await job()).toMatchObject({ code: 0, stderr: '' });
    for (const root of [KEPT, DROPPED]) expect(await held()).toContain(pem(root));

    const padded = (count) =>
      Array.from({ length: count }, () => {
        const key = new Key();
        return certificate(key, key, { exts: [extension('1.3.6.1.4.1.32473.9', Buffer.alloc(8000))] });
      });
    await mirror.publish([KEPT, ...padded(30)]);
    expect(await job()).toMatchObject({ code: 0 });
    const roots = await held();
    expect(roots).toContain(pem(KEPT));
    expect(roots).not.toContain(pem(DROPPED));
    rig.file(roots, 'large.pem');
    await expect(
      admin(
        'kubectl create configmap large --from-file large.pem --dry-run=client -o json | kubectl apply -f -',
      ),
    ).rejects.toThrow(`may not be more than ${256 * 1024} bytes`);

    await mirror.publish(padded(100));
    expect(await job()).toMatchObject({
      code: 1,
      stderr: expect.stringContaining(`may not be more than ${1024 * 1024} bytes`),
    });
    for (const feed of [mirror.served.subarray(0, 500), undefined]) {
      mirror.served = feed;
      const { code, stderr } = await job();
      expect(code).not.toBe(0);
      expect(stderr).toMatch(/feed/);
    }
    await admin('kubectl apply -f kubernetes.yaml');
    expect(await held()).toBe(roots);

    for (const other of [
      'label configmap tamp-hsm-apex a=b',
      'create configmap other',
      'delete configmap roots',
    ])
      expect((await inPod(['kubectl', ...other.split(' ')])).stderr).toMatch(
        /forbidden: User "system:serviceaccount:apps:tamp-hsm"/,
      );
  });
});
