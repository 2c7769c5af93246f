// What a user gave is used, or the command says that it was not.
import { readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { longName } from '../../src/cli/flags/flag.js';
import { RULES } from '../../src/cli/idle-flags.js';
import { TASKS } from '../../src/cli/tasks.js';
import { blankRig } from '../support/fixtures.js';
import { certificate, info, Key, pem } from '../support/pki.js';
import { COMMAND, ROOT, run } from '../support/rig.js';

const [ours, theirs] = [new Key(), new Key()];
const [OURS, THEIRS] = [ours, theirs].map((key) => pem(certificate(key)));
const saying = (code, text) => ({ code, stderr: expect.stringContaining(text) });

describe('a flag with no effect', () => {
  it('draws a warning, and changes no exit code', async () => {
    const rig = blankRig();
    const inspect = ['inspect', rig.file(OURS)];
    expect(await rig.cli([...inspect, '--at', '2026-03-03'])).toMatchObject(saying(0, '--at has no effect'));
    expect(await rig.cli(inspect)).toMatchObject({ code: 0, stderr: '' });
    const status = [
      'status',
      '--receipts',
      '.',
      '--store-cert',
      rig.file(OURS),
      '--at',
      '2026-03-03',
      '--key',
      'k',
    ];
    expect((await rig.cli(status)).stderr).toMatch(
      /--at has no effect.*\n.*--key has no effect with --receipts/,
    );
  });

  it('is named in a rule only with commands that have it', async () => {
    const commands = Object.assign({}, ...Object.values(TASKS));
    for (const rule of RULES) {
      const definitions = await Promise.all(rule.in.map(async (name) => (await commands[name]()).default));
      const known = definitions
        .flatMap((each) => each.subcommands ?? each)
        .flatMap(({ flags }) => Object.keys(flags).map((key) => longName(key, flags[key])));
      expect(rule.flags.filter((long) => !known.includes(long) && long !== 'stream-root')).toEqual([]);
    }
  });
});

it('verifies a feed and a request under --signer', async () => {
  const rig = blankRig();
  const [key, signer] = [rig.file(ours.pem), rig.file(info(ours))];
  await rig.ok('publish', rig.file(THEIRS), '--key', key, '--out', 'feed', '--why', 'As agreed');
  await rig.ok('request', 'status', '--key', key, '--out', 'request', '--why', 'As agreed');
  const verdict = async (file, anchor) => {
    const { code, stdout } = await rig.cli(['inspect', file, '--signer', anchor, '--json']);
    return [code, JSON.parse(stdout).verified];
  };
  expect(await rig.cli(['inspect', rig.file(THEIRS), '--signer', signer])).toMatchObject(
    saying(1, 'not verified'),
  );
  for (const name of ['feed', 'request']) {
    const altered = Buffer.from(rig.contents(name).toString('latin1').replace('agreed', 'forged'), 'latin1');
    expect(await verdict(name, signer)).toEqual([0, true]);
    expect(await verdict(rig.file(altered), signer)).toEqual([1, false]);
    expect(await verdict(name, rig.file(info(theirs)))).toEqual([1, false]);
  }
});

describe('a trust file', () => {
  const inspect = (rig, entries) => rig.cli(['inspect', rig.file(`tamp-hsm: 1\n${entries}`), '--json']);

  it.each([
    [{ edge: { ours: OURS, theirs: THEIRS } }, '/edge/ours'],
    [{ 'a/b': [THEIRS, OURS] }, '/a~1b/1'],
    [{ x: [btoa(OURS)], y: THEIRS }, '/x'],
    [{ x: certificate(ours).toString('base64') }, '/x'],
  ])('chooses one part of a document with `field` (%#)', async (document, field) => {
    const rig = blankRig();
    const entry = `[{ from: ${rig.file(JSON.stringify(document))}, field: ${field} }]`;
    const { stdout, stderr } = await inspect(rig, `roots: ${entry}`);
    expect([JSON.parse(stdout).anchors.map(({ keyId }) => keyId), stderr]).toEqual([[ours.hexId], '']);
    const barred = await inspect(rig, `roots: [{ from: ${rig.file(THEIRS)} }]\ndistrust: ${entry}`);
    expect(JSON.parse(barred.stdout).distrusted.map(({ keyId }) => keyId)).toEqual([ours.hexId]);
  });

  it.each([
    [JSON.stringify({ a: OURS }), '/b', 'no such part'],
    [JSON.stringify({ a: OURS }), '/constructor', 'no such part'],
    [JSON.stringify({ a: OURS }), 'a', 'must be a JSON Pointer'],
    [JSON.stringify({ a: 'text', b: OURS }), '/a', 'holds no certificate'],
    [`a: ${btoa(OURS)}\n---\na: ${btoa(THEIRS)}`, '/a', '2 of its documents'],
    [`a: ${btoa(OURS)}\na: ${btoa(THEIRS)}`, '/a', 'is repeated'],
    [OURS, '/a', 'this is neither'],
  ])('refuses a `field` that does not choose one thing (%#)', async (text, field, cause) => {
    const rig = blankRig();
    expect(await inspect(rig, `roots: [{ from: ${rig.file(text)}, field: ${field} }]`)).toMatchObject(
      saying(2, cause),
    );
  });

  it('is pointed to when a name in a document is unknown', async () => {
    const rig = blankRig();
    const read = (document) => rig.cli(['inspect', rig.file(JSON.stringify(document))]);
    expect(await read({ stolenRoots: OURS })).toMatchObject(saying(0, 'stolenRoots'));
    expect(await read({ caBundle: OURS })).toMatchObject({ code: 0, stderr: '' });
    expect(await read({ roots: OURS, stolenRoots: THEIRS })).toMatchObject(saying(2, '`field: /roots`'));
  });

  it('does not repeat what was pasted as `from`', async () => {
    const { code, stderr } = await inspect(blankRig(), `roots: [{ from: ${JSON.stringify(ours.pem)} }]`);
    expect([code, stderr.includes('the name of a file'), stderr.includes('MI')]).toEqual([2, true, false]);
  });

  it.each(['>', '|', '"'])('warns of a limit that is indented into a reason (%s)', async (mark) => {
    const rig = blankRig();
    const why = `${mark}\n      Orders\n      permit: [dns:a.example]${mark === '"' ? mark : ''}`;
    expect(await inspect(rig, `roots:\n  - from: ${rig.file(OURS)}\n    why: ${why}\n`)).toMatchObject(
      saying(0, 'line 6: permit is indented under why'),
    );
  });
});

it.runIf(process.geteuid() === 0)('says why a mounted file does not get an export', async () => {
  const rig = await blankRig().provision({ anchors: [certificate(ours)] });
  const script = 'touch host inside; mount --bind host inside; exec "$@"';
  const args = [
    '--mount',
    'sh',
    '-ec',
    script,
    'sh',
    process.execPath,
    COMMAND,
    'export',
    '--format',
    'pem-bundle',
  ];
  const exporting = (out) =>
    run('unshare', [...args, '--overwrite', '--out', out], { cwd: rig.dir, env: rig.env });
  expect(await exporting('inside')).toMatchObject(saying(2, 'mount the folder'));
  expect(await exporting('host')).toMatchObject(saying(0, `at ${rig.dir}/inside, which keeps the old roots`));
});

it("gives the timer's unit the daemon's sandbox, and no unit needs more than systemd 247", () => {
  const unit = (name) => readFileSync(`${ROOT}/${name}.service`, 'utf8');
  const sandbox = (name) => /^MemoryMax[^[]*/m.exec(unit(name))[0].trim();
  expect(sandbox('packaging/tamp-hsm-once')).toBe(sandbox('packaging/tamp-hsm'));
  expect(unit('native-config/tamp-hsm-publish')).not.toMatch(/%d/);
});
