// Follows the first hour and each runbook as they are printed, with a host's folders inside the test's own.
// ci/deb/ runs the package itself. Here its installation is passed over, and its service polls once when it is started.
// SoftHSM stands in for the TPM, which test/enroll/tpm.test.ts runs.
import { cpSync, existsSync, mkdirSync, readdirSync, rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { createServer } from 'node:tls';
import { afterAll, beforeAll, beforeEach, expect, it } from 'vitest';
import { certificate, dn, ext, Key, leaf, names, pem } from '../support/pki.js';
import { COMMAND, Rig, ROOT, run } from '../support/rig.js';
import { freePort, listening, nginx } from '../support/servers.js';
import { blocks, expectShown, FENCED, page, section, shell } from './manual.js';

const SERVICE = `apt() { :; }; npm() { :; }; chown() { :; }
systemctl() { case "$*" in *start\\ tamp-hsm | 'enable --now tamp-hsm') tamp-hsm daemon --once ;; esac; }\n`;
const UPLOAD = 'first-hour.md#approve-and-upload';
const STEP = new RegExp(`${FENCED.source}|${UPLOAD}`, 'gm');
const [CONFIG, EXPORTS] = ['host/etc/config.yaml', 'host/lib-export'];
/** A program that brings its own roots. The rig is not kept in memory, as `scan` does not enter /dev/shm. */
const APP = 'host/opt/app/certifi';

const [web, partner, next, clients, issuing] = ['Web', 'Partner', 'Next', 'Clients', 'Issuing'].map(
  (name) => new Key('p256', { name: dn('Example', name) }),
);
const server = new Key('p256', { name: dn('Example', 'Orders') });
const serverUnder = (root, host = 'orders.partner.example') =>
  pem(leaf(root, { exts: [ext.altNames(names.dns(host))] }, server));
let [rig, mirror, ordersPort] = [undefined, undefined, undefined];

const here = (text) =>
  text
    .replaceAll('/etc/ssl/certs/ca-certificates.crt', 'system.pem')
    .replaceAll(/^tpm:/gm, 'softhsm:')
    .replaceAll(/^scan: .*/gm, 'scan: [/opt]')
    .replaceAll('/opt', join(rig.dir, 'host/opt'))
    .replaceAll('/etc/systemd/system', join(rig.dir, 'host'))
    .replaceAll('/etc/tamp-hsm', join(rig.dir, 'host/etc'))
    .replaceAll('/var/lib/tamp-hsm', join(rig.dir, 'host/lib'))
    .replaceAll('/usr/lib/tamp-hsm/reload', 'touch reloaded')
    .replaceAll('https://roots.example/', mirror)
    .replaceAll('orders.partner.example:443', `localhost:${ordersPort}`);
const options = () => ({
  cwd: rig.dir,
  env: { PATH: `${rig.dir}/bin:${process.env.PATH}`, TAMP_HSM_CONFIG: join(rig.dir, CONFIG) },
});
const sh = (script) => shell(SERVICE + here(script), options());
const poll = () => sh('tamp-hsm daemon --once');
const listed = async () => JSON.parse(await sh('tamp-hsm list --json'));
const keyIdOf = async (file) => JSON.parse(await sh(`tamp-hsm inspect ${file} --json`)).anchors[0].keyId;

/** A change with nothing before it goes at the end. */
function patch(diff) {
  const side = (sign) => diff.replaceAll(new RegExp(`^[${sign}].*\n`, 'gm'), '').replaceAll(/^./gm, '');
  const [before, after, file] = [side('+'), side('-'), /from:/.test(diff) ? 'trust.yaml' : CONFIG];
  const text = String(rig.contents(file));
  expect(text).toContain(before);
  rig.file(before ? text.replace(before, after) : text + after, file);
}

/** A command, and what it prints. A comment gives its exit code, unless that is 0. */
async function transcript(code) {
  const [, command, exit = '0', shown] = /^\$ (.*?)(?: +# exits with (\d))?\n([^]*)/.exec(code);
  if (command.startsWith('tamp-hsm status')) await sh(`tamp-hsm daemon --once || [ ${exit} = 1 ]`);
  const printed = await sh(`code=0; ${command} || code=$?; [ $code = ${exit} ]`);
  expectShown(
    shown,
    printed
      .replaceAll(join(rig.dir, EXPORTS), '/var/lib/tamp-hsm-export')
      .replaceAll(join(rig.dir, 'host'), ''),
  );
  return printed;
}

/** Gives what the last command printed. */
async function follow(text) {
  let output;
  for (const [match, indent, language, block] of text.matchAll(STEP)) {
    const code = block?.replaceAll(new RegExp(`^${indent}`, 'gm'), '');
    if (match === UPLOAD) await follow(section('docs/first-hour.md', 'Approve and upload'));
    else if (language === 'yaml') rig.file(here(code), /^# (.*)/.exec(code)[1]);
    else if (language === 'diff') patch(here(code));
    else if (language === 'console') output = await transcript(code);
    else if (language === 'sh') {
      if (code.startsWith('tamp-hsm status')) await poll();
      output = await sh(code);
    }
  }
  return output;
}

async function runbook(heading) {
  const output = await follow(section('docs/runbooks.md', heading));
  await poll();
  return output;
}

async function accepts(chain, ...more) {
  const flags = ['-CAfile', `${EXPORTS}/roots.pem`, '-no-CApath', '-no-CAstore', ...more];
  return (await run('openssl', ['verify', ...flags, rig.file(chain)], options())).code === 0;
}

const contents = () => readdirSync(rig.dir).filter((name) => !/^(?:nginx-|saved|bin|\w+\.log)/.test(name));

beforeAll(async () => {
  rig = new Rig();
  for (const folder of ['bin', 'chains', 'host/etc', APP])
    mkdirSync(join(rig.dir, folder), { recursive: true });
  symlinkSync(COMMAND, join(rig.dir, 'bin/tamp-hsm'));
  const roots = { system: web, partner, 'partner-2': next, 'clients-ca': clients };
  for (const [name, key] of Object.entries(roots)) rig.file(pem(certificate(key)), `${name}.pem`);
  rig.file([web, partner, clients].map((key) => pem(certificate(key))).join(''), `${APP}/cacert.pem`);
  rig.file(serverUnder(partner), 'chains/orders.pem');
  ordersPort = await listening(rig, createServer({ key: server.pem, cert: serverUnder(next) }));
  mirror = (await nginx(rig, `root www; ${blocks(page('docs/first-hour.md'), 'nginx')[0]}`)).url;
  await follow(page('docs/first-hour.md'));
  await poll();
  for (const name of contents())
    cpSync(join(rig.dir, name), join(rig.dir, 'saved', name), { recursive: true });
}, 300_000);

beforeEach(() => {
  for (const name of contents()) rmSync(join(rig.dir, name), { recursive: true });
  cpSync(join(rig.dir, 'saved'), rig.dir, { recursive: true });
});

afterAll(() => rig.dispose());

it("the first hour ends with a host that takes the partner's root for the partner's names only", async () => {
  expect(await accepts(serverUnder(web, 'bank.example'))).toBe(true);
  expect(await accepts(serverUnder(partner))).toBe(true);
  expect(await accepts(serverUnder(partner, 'bank.example'))).toBe(false);
});

it("the README shows the first hour's own file and commands, and the runbook's output", () => {
  expect(blocks(page('README.md'), 'yaml')).toEqual([String(rig.contents('trust.yaml'))]);
  const commands = blocks(page('README.md'), 'text')[0].replaceAll(/ *#.*/g, '').split('\n');
  expect(page('docs/first-hour.md').split('\n')).toEqual(expect.arrayContaining(commands));
  const checked = blocks(section('docs/runbooks.md', 'A root is compromised'), 'console');
  expect(checked.map((block) => block.replaceAll(/^ {3}/gm, ''))).toEqual(
    expect.arrayContaining(blocks(page('README.md'), 'console')),
  );
});

it('a root is compromised', async () => {
  expect(await runbook('A root is compromised')).toMatch(/trusted by 0 stores/);
  expect(await accepts(serverUnder(partner))).toBe(false);
});

/** A chain through an intermediate of the web root, whose certificate is put in stolen.pem. */
function stolenChain() {
  rig.file(pem(certificate(issuing, web)), 'stolen.pem');
  return () => accepts(serverUnder(issuing), '-untrusted', 'stolen.pem');
}

it('an intermediate is stolen', async () => {
  const isAccepted = stolenChain();
  expect(await isAccepted()).toBe(true);
  expect(await runbook('An intermediate is stolen')).toMatch(
    /still be reached through the trusted root .*CN=Web/,
  );
  expect([await isAccepted(), await accepts(serverUnder(web))]).toEqual([false, true]);
});

it('a person leaves', async () => {
  await runbook('A person leaves');
  const held = (await listed()).anchors.map(({ keyId }) => keyId);
  expect(held).toContain(await keyIdOf('publisher-2.ta'));
  expect(held).not.toContain(await keyIdOf('publisher.ta'));
});

it('a root is rotated with an overlap', async () => {
  await runbook('Rotate a root with an overlap');
  expect([await accepts(serverUnder(partner)), await accepts(serverUnder(next))]).toEqual([false, true]);
});

it('a change is tried on a few hosts first', async () => {
  await runbook('Try a change on a few hosts first');
  expect((await listed()).feed.name).toBe('canary');
  expect(await accepts(serverUnder(next))).toBe(true);
});

it("nginx lets in only the clients of its own set's roots", async () => {
  const heading = 'Client certificates for nginx';
  await runbook(heading);
  const [port, key, own] = [
    await freePort(rig),
    rig.file(server.pem),
    rig.file(serverUnder(web, 'localhost')),
  ];
  const tls = `listen 127.0.0.1:${port} ssl; ssl_certificate ${own}; ssl_certificate_key ${key}; root www;`;
  await nginx(rig, tls + here(blocks(section('docs/runbooks.md', heading), 'nginx')[0]));
  const statusFor = (root) =>
    sh(`curl -s -o /dev/null -w '%{http_code}' --cacert ${EXPORTS}/roots.pem --key ${key} \
      --cert ${rig.file(serverUnder(root))} https://localhost:${port}/prod.feed`);
  expect([await statusFor(clients), await statusFor(web)]).toEqual(['200', '400']);
  expect(existsSync(join(rig.dir, 'host/etc/reloaded'))).toBe(true);
});

it.each(['lost', 'stolen'])('the apex key is %s, and a new host starts from the new one', async (how) => {
  const steps = section('docs/runbooks.md', 'The apex key is lost');
  await follow(how === 'lost' ? steps : steps.replace('--kit apex.kit', '--kit apex.kit --clear-anchors'));
  const { anchors } = await listed();
  expect(anchors[0].keyId).toBe(await keyIdOf('apex-2.ta'));
  await sh('rm -r /var/lib/tamp-hsm; cp apex-2.ta /etc/tamp-hsm/apex.ta; tamp-hsm enroll');
  expect((await listed()).anchors.map(({ sha256 }) => sha256)).toEqual(anchors.map(({ sha256 }) => sha256));
});

it("a host's token is lost", async () => {
  const old = rig.contents('store.pem');
  expect(await runbook("A host's token is lost")).toContain('1 ok');
  expect(rig.contents('store.pem')).not.toEqual(old);
});

it('a fleet is upgraded from 0.3, and its distrust record gains a certificate', async () => {
  const isAccepted = stolenChain();
  // A record that is made from a name and a key has no certificate, like those of 0.3.
  await sh(`openssl x509 -in stolen.pem -noout -pubkey > stolen.pub
    tamp-hsm anchor --name CN=Issuing,O=Example --key stolen.pub --out stolen.ta
    tamp-hsm publish --distrust stolen.ta --key publisher.key --out prod.feed`);
  await follow(UPLOAD);
  const warnings = () => sh('tamp-hsm daemon --once 2>&1');
  expect(await warnings()).toContain('no certificate was kept');

  patch('+distrust:\n+  - from: stolen.pem\n');
  await runbook('Upgrade a fleet from 0.3');
  expect(await warnings()).not.toContain('no certificate was kept');
  expect(await isAccepted()).toBe(false);
});

it("a fleet that was set up by 0.2's manual is upgraded", async () => {
  await sh(`rm -r /var/lib/tamp-hsm /etc/tamp-hsm/* heartbeat.* timer.ta publisher.ta keys.tur
    unset TAMP_HSM_CONFIG
    tamp-hsm anchor --name CN=Publisher --key publisher.pub --may-sign update --out publisher.ta
    tamp-hsm request update --key apex.key --add publisher.ta --out keys.tur
    tamp-hsm publish web.pem --request keys.tur --key publisher.key --out roots.feed
    cp roots.feed www/
    openssl rand -hex 16 > /etc/tamp-hsm/pin
    ${ROOT}/scripts/init-token.sh /var/lib/tamp-hsm --pin-file /etc/tamp-hsm/pin --apex apex.ta
    . /var/lib/tamp-hsm/env
    tamp-hsm identity > store.pem
    tamp-hsm process roots.feed --out receipt.tuc
    touch /etc/systemd/system/tamp-hsm.service
    sed -i '/feed-name/d; s/prod.feed/roots.feed/' config.yaml`);
  await runbook('Upgrade a fleet from 0.2');
  expect(await listed()).toMatchObject({ feed: { name: 'prod' } });
  expect(await sh('tamp-hsm identity')).toBe(String(rig.contents('store.pem')));
  expect(await accepts(serverUnder(web))).toBe(true);
});
