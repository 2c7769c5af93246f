// Runs the commands of the README and the guides as they stand there.
import { spawn } from 'node:child_process';
import { cpSync, existsSync, mkdirSync, readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, it } from 'vitest';
import { blankRig } from './support/fixtures.js';
import { certificate, dn, Key, leaf, pem } from './support/pki.js';
import { COMMAND, Daemon, ROOT, run } from './support/rig.js';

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
  const options = { cwd: rig.dir, env: { PATH: process.env.PATH, TAMP_HSM_LISTEN: '127.0.0.1:0' } };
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
      return await use((text) => text.replaceAll('http://127.0.0.1:5934/', daemon.url));
    } finally {
      process.kill(-child.pid, 'SIGINT');
      await daemon.exited;
    }
  }

  const apexless = (text) => {
    const [, apex = 'no apex'] = /^(\w+) +apex/m.exec(text) ?? [];
    return text.replaceAll(apex, 'APEX').replace(/urn:uuid:\S+|\d{16}$/gm, 'VARIES');
  };
  const [transcript] = blocks(page('README.md'), 'console');
  const commands = [...transcript.matchAll(/^\$ (.*)\n/gm)].map(([, command]) => command).join('\n');
  const printed = await whileStarted(async (here) => {
    const output = await shell(here(commands), options);
    expect(apexless(output)).toBe(apexless(here(transcript.replace(/^\$ .*\n/gm, ''))));
    return output;
  });
  expect(printed).toContain(await whileStarted(() => shell('.dev/tamp-hsm list', options)));
});

it('the guides lead from provisioning through a lost apex key to a program that uses the anchors', async () => {
  const rig = blankRig();
  const [root, partner] = [new Key('p256', { name: dn('Example', 'Root') }), new Key()];
  for (const folder of ['bin', 'roots', 'node_modules']) mkdirSync(join(rig.dir, folder));
  symlinkSync(COMMAND, join(rig.dir, 'bin/tamp-hsm'));
  symlinkSync(join(ROOT, 'scripts/init-token.sh'), join(rig.dir, 'bin/init-token.sh'));
  symlinkSync(ROOT, join(rig.dir, 'node_modules/tamp-hsm'));
  rig.file(pem(certificate(root)), 'roots/root.pem');
  rig.file(pem(certificate(partner)), 'partner.pem');
  rig.file(pem(leaf(root)), 'server.pem');
  rig.env = { PATH: `${rig.dir}/bin:${process.env.PATH}` };
  const follow = (text) => shell(blocks(text, 'sh').join(''), { cwd: rig.dir, env: rig.env });

  await follow(page('docs/provisioning.md'));
  for (const [, name, value] of String(rig.contents('token/env')).matchAll(/^export (\w+)='(.*)'$/gm))
    rig.env[name] = value;
  const daemon = await rig.serve();
  rig.env.STORE = daemon.url;
  const [online, offline] = page('docs/managing.md').split('## A store with no network');
  await follow(online);
  await daemon.stop('SIGTERM');
  await follow(offline);

  const [apex] = JSON.parse((await rig.ok('inspect', 'apex-3.ta', '--json')).stdout).anchors;
  expect(await rig.listed('apex')).toEqual([apex.keyId]);
  expect(await rig.listed('management')).toEqual([]);
  expect(await rig.listed()).toEqual([root.hexId, partner.hexId].toSorted());

  expect(await follow(page('docs/using.md'))).toMatch(/^server.pem: OK\nserver.pem: OK\nvalid/);
  rig.file(blocks(page('docs/using.md'), 'js')[0], 'example.mjs');
  expect(await shell('node example.mjs', { cwd: rig.dir, env: rig.env })).toBe(
    'valid under CN=Root,O=Example\n',
  );
});

it('every link leads to a page and a heading that are there', () => {
  const headings = (name) =>
    [...page(name).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    );
  const pages = ['README.md', ...readdirSync(join(ROOT, 'docs')).map((name) => `docs/${name}`)];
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
