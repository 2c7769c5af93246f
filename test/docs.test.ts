// Runs the commands of the README and the guides as they stand there.
import { spawn } from 'node:child_process';
import { cpSync, existsSync, mkdirSync, readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, it } from 'vitest';
import { blankRig } from './support/fixtures.js';
import { certificate, dn, Key, leaf, pem } from './support/pki.js';
import { COMMAND, Daemon, ROOT, run, until } from './support/rig.js';
import { freePort, isListening } from './support/servers.js';

const page = (name) => readFileSync(join(ROOT, name), 'utf8');

function blocks(text, language) {
  const fenced = [...text.matchAll(/^( *)```(\w+)\n([^]*?)^\1```$/gm)];
  const found = fenced.filter((match) => match[2] === language).map((match) => match[3]);
  expect(found).not.toEqual([]);
  return found;
}

async function shell(script, options) {
  const result = await run('bash', ['-euo', 'pipefail', '-c', script], options);
  if (result.code !== 0) throw new Error(`exit ${result.code}: ${result.stdout}${result.stderr}`);
  return result.stdout;
}

it('the README starts a store, shows a true transcript, and reuses the token', async () => {
  const rig = blankRig();
  // A copy, as `npm start` builds afresh and other tests are running the command.
  for (const name of [
    'package.json',
    'tsconfig.json',
    'tsconfig.library.json',
    'src',
    'scripts',
    'native-config',
  ])
    cpSync(join(ROOT, name), join(rig.dir, name), { recursive: true });
  symlinkSync(join(ROOT, 'node_modules'), join(rig.dir, 'node_modules'));
  const port = await freePort(rig);
  const options = {
    cwd: rig.dir,
    env: { PATH: process.env.PATH, TAMP_HSM_LISTEN: '127.0.0.1:0', TAMP_HSM_DEMO_PORT: String(port) },
  };
  const [start] = blocks(page('README.md'), 'sh')[0].split('\n');

  async function whileStarted(use) {
    const child = spawn('bash', ['-c', start], {
      ...options,
      stdio: ['ignore', 'ignore', 'pipe'],
      detached: true,
    });
    const daemon = new Daemon(rig, child);
    await daemon.logs('the store is ready');
    try {
      return await use((text) =>
        text.replaceAll('http://127.0.0.1:5934/', daemon.url).replaceAll('8443', port),
      );
    } finally {
      process.kill(-child.pid, 'SIGINT');
      await daemon.exited;
    }
  }

  const anonymous = (text) => text.replace(/\b[\da-f]{40}\b/g, 'KEY-ID');
  const [transcript] = blocks(page('README.md'), 'console');
  const commands = [...transcript.matchAll(/^\$ (.*)\n/gm)].map(([, command]) => command);
  rig.cleanups.push(
    () =>
      existsSync(join(rig.dir, '.dev/partner.pid')) && process.kill(Number(rig.contents('.dev/partner.pid'))),
  );
  await whileStarted(async (here) => {
    const [partner, ...rest]: string[] = commands.map(here);
    const started = await shell(partner, options);
    await until(() => isListening(port), "the partner's server");
    // The last command fails, as it is meant to.
    const output = started + (await shell(`set +o pipefail\n${rest.join('\n')}`, options));
    expect(anonymous(output)).toBe(anonymous(here(transcript.replace(/^\$ .*\n/gm, ''))));
  });
  expect(await whileStarted(() => shell('.dev/tamp-hsm list', options))).toContain('CN=Partner root');
});

/** A new user's folder, after the page on provisioning. */
async function provisionedByTheManual() {
  const rig = blankRig();
  const [root, partner] = [new Key('p256', { name: dn('Example', 'Root') }), new Key()];
  for (const folder of ['bin', 'roots', 'www']) mkdirSync(join(rig.dir, folder));
  symlinkSync(COMMAND, join(rig.dir, 'bin/tamp-hsm'));
  symlinkSync(join(ROOT, 'scripts/init-token.sh'), join(rig.dir, 'bin/init-token.sh'));
  rig.file(pem(certificate(root)), 'roots/root.pem');
  rig.file(pem(certificate(partner)), 'partner.pem');
  rig.file(pem(leaf(root)), 'server.pem');
  rig.env = { PATH: `${rig.dir}/bin:${process.env.PATH}` };
  const follow = (text) => shell(blocks(text, 'sh').join(''), { cwd: rig.dir, env: rig.env });
  await follow(page('docs/provisioning.md'));
  for (const [, name, value] of String(rig.contents('token/env')).matchAll(/^export (\w+)='(.*)'$/gm))
    rig.env[name] = value;
  const serve = async () => {
    const daemon = await rig.serve();
    rig.env.STORE = daemon.url;
    rig.file(JSON.stringify({ stores: [{ url: daemon.url, certificate: 'store.pem' }] }), 'fleet.json');
    return daemon;
  };
  const isApex = async (file) =>
    String(await rig.listed('apex')) ===
    JSON.parse((await rig.ok('inspect', file, '--json')).stdout).anchors[0].keyId;
  return { rig, root, follow, serve, isApex };
}

it('the guides lead from provisioning through the runbooks to a program that uses the roots', async () => {
  const { rig, root, follow, serve, isApex } = await provisionedByTheManual();
  const [online, offline] = page('docs/managing.md').split('## Change a store that has no network');
  const daemon = await serve();
  await follow(online);
  await daemon.stop('SIGTERM');
  await follow(offline);
  await serve();
  await follow(page('docs/runbooks.md'));
  expect(await isApex('apex-3.ta')).toBe(true);
  expect(await rig.listed()).toEqual([root.hexId]);
  expect(await follow(page('docs/using.md'))).toBe('server.pem: OK\nserver.pem: OK\n');
});

it('the ceremony installs an apex that needs two people, and makes a change with it', async () => {
  const { rig, root, follow, serve, isApex } = await provisionedByTheManual();
  await serve();
  await follow(page('docs/approvals.md'));
  expect(await isApex('guarded.ta')).toBe(true);
  expect(await rig.listed()).toEqual([root.hexId]);
});

it('the page on feeds brings a store its publisher and its roots', async () => {
  const { rig, root, follow } = await provisionedByTheManual();
  await follow(page('docs/feed.md'));
  expect(await rig.listed('management')).toHaveLength(1);
  expect(await rig.listed()).toEqual([root.hexId]);
});

it('every link leads to a page and a heading that are there', () => {
  const headings = (name) =>
    [...page(name).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    );
  const pages = [
    'README.md',
    ...readdirSync(join(ROOT, 'docs'))
      .filter((name) => name.endsWith('.md'))
      .map((name) => `docs/${name}`),
  ];
  const broken = pages.flatMap((name) =>
    [...page(name).matchAll(/\]\(([^#)]*)#?([^)]*)\)/g)].flatMap(([link, file, heading]) => {
      const target = file ? join(dirname(name), file) : name;
      const found = existsSync(join(ROOT, target)) && (!heading || headings(target).includes(heading));
      return found ? [] : `${name}: ${link}`;
    }),
  );
  expect(broken).toEqual([]);
});

it('the library page describes every export', async () => {
  const exported = page('src/index.ts').match(/\w+(?=,| \})/g);
  expect(exported).toEqual(expect.arrayContaining(Object.keys(await import('../src/index.js'))));
  expect(exported.filter((name) => !page('docs/library.md').includes(name))).toEqual([]);
});
