import { createHash } from 'node:crypto';
import { readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { parse } from 'yaml';
import { z } from 'zod';
import { describeAnchor } from '../../src/core/anchor/describe.js';
import { jsonSchema } from '../../src/cli/settings-file/schema.js';
import { readTrustFile } from '../../src/cli/trust-file/read.js';
import { TRUST_FILE } from '../../src/cli/trust-file/shape.js';
import { sortNamed } from '../../src/io/files/named.js';
import { readSources } from '../../src/io/files/trust.js';
import { certdata, configMap, LEVEL, nssRoot, p11 } from '../formats/samples.js';
import { blankRig } from '../support/fixtures.js';
import { manager } from '../support/own.js';
import { certificate, GOLD, info, Key, named, names, pem, subtrees } from '../support/pki.js';
import { COMMAND, ROOT, run } from '../support/rig.js';
import { UPDATE } from '../support/tamp.js';
import { errorOf, folderOf, refusalOf } from './scratch.js';

const [a, b, c, sub] = Array.from({ length: 4 }, () => new Key());
const [A, B, C, SUB] = [...[a, b, c].map((key) => certificate(key)), certificate(sub, a, { serial: 3 })];
const FILES = {
  'a.pem': pem(A),
  'a.renewed': pem(certificate(a, a, { serial: 2, until: '2100-01-01' })),
  'b.pem': pem(B),
  'c.pem': pem(C),
  'sub.pem': pem(SUB),
  'all/a.pem': pem(A),
  'all/b.pem': pem(B),
  'a.ta': named(a, { names: subtrees([names.dns('a.example')]), pathLength: 1 }),
  'key.ta': info(a),
  'manager.ta': manager(a, [UPDATE]),
  'nested/inner.yaml': 'tamp-hsm: 1\nroots: [{ from: ../a.pem }]',
  'serial.p11-kit': p11.root(A) + p11.distrustSerial(B),
  'list.txt': certdata(
    nssRoot(A, { email: LEVEL.never }),
    nssRoot(B, { serverDate: '240101000000Z' }),
    nssRoot(C, { server: LEVEL.never, email: LEVEL.root }),
    nssRoot(SUB, { server: LEVEL.never }),
  ),
};
const folder = folderOf(FILES);
const LIST = 'list.txt, take: serverAuth';
const yaml = (roots, rest = '') =>
  `tamp-hsm: 1\nroots:\n${roots.map((entry) => `  - { from: ${entry} }\n`).join('')}${rest}`;

function read(text, others = []) {
  const file = readTrustFile(join(folder, 'trust.yaml'), Buffer.from(text));
  const { roots, barred } = readSources(
    [file],
    others.map((name) => join(folder, name)),
    () => {},
    {},
  );
  return {
    anchors: roots.map(({ anchor }) => anchor.der),
    roots: roots.map(({ anchor, why }) => ({ ...describeAnchor(anchor), why })),
    ids: [roots, barred].map((found) => found.map(({ anchor }) => anchor.keyId)),
  };
}

it('gives what `anchor` gives, byte for byte, and with no limit the anchor as read', async () => {
  const rig = blankRig();
  for (const limits of [
    { set: ['y', 'x'] },
    {
      set: ['default', 'x'],
      permit: ['dns:b.example', 'dns:a.example'],
      exclude: ['ip:10.0.0.0/8'],
      'path-length': [0],
    },
    {
      policy: [GOLD],
      'require-explicit-policy': true,
      'inhibit-any-policy': true,
      purpose: ['clientAuth'],
      'distrust-after': ['2030-01-31'],
    },
  ]) {
    const pairs = Object.entries(limits);
    const flags = pairs.flatMap(([key, values]) =>
      values === true ? `--${key}` : values.flatMap((value) => [`--${key}`, value]),
    );
    const keys = pairs.map(
      ([key, values]) => `${key}: ${JSON.stringify(values.length === 1 ? values[0] : values)}`,
    );
    const { bytes } = await rig.ok('anchor', join(folder, 'a.pem'), ...flags);
    expect(read(yaml([`a.pem, ${keys.join(', ')}`])).anchors).toEqual([bytes]);
  }
  expect(read(yaml(['a.ta', 'b.pem'])).anchors).toEqual([FILES['a.ta'], B]);
});

it('only narrows what a list or an anchor says', () => {
  const dated = (date) => read(yaml([`${LIST}, distrust-after: ${date}, set: web`])).roots[1];
  expect(dated('2030-01-01')).toMatchObject({ distrustAfter: '2024-01-01T00:00:00Z', sets: ['web'] });
  expect(dated('2023-01-01').distrustAfter).toBe('2023-01-01T00:00:00Z');
  expect(
    read(yaml(['a.ta, permit: [dns:www.a.example, dns:b.example], path-length: 5'])).roots,
  ).toMatchObject([{ permittedNames: ['dns:www.a.example'], pathLength: 1 }]);
  const held = join(folderOf({ held: read(yaml(['a.pem, set: [default, x]'])).anchors[0] }), 'held');
  expect(read(yaml([`${held}, set: [default, y]`])).roots[0].sets).toEqual(['default']);
  expect(errorOf(() => read(yaml([`${held}, set: y`])))).toContain('an entry only narrows');
});

const fingerprint = createHash('sha256').update(B).digest('hex').toUpperCase().replace(/..\B/g, '$&:');
it.each([
  ['a folder', yaml(['all']), [a, b], []],
  ['a key id in except', yaml([`all, except: ${a.hexId}`]), [b], []],
  ['a fingerprint in except', yaml([`${LIST}, except: "${fingerprint}"`]), [a], [sub]],
  ['a distrust over a list', yaml(['all'], 'distrust: [{ from: a.renewed }]'), [b], [a]],
  [
    'a distrust that settles two entries',
    yaml([LIST, 'c.pem'], 'distrust: [{ from: c.pem }]'),
    [a, b],
    [c, sub],
  ],
  ['one list for two purposes', yaml([LIST, 'list.txt, take: emailProtection, set: mail']), [a, b, c], [sub]],
])('takes %s', (_, text, roots, barred) => {
  expect(read(text).ids).toEqual([roots, barred].map((keys) => keys.map(({ id }) => id)));
});

it('puts a key in the sets of all its entries, in whatever order they come', () => {
  const entries = ['a.pem, why: One', 'a.renewed, set: y, why: Two', 'a.pem, set: x'];
  expect(read(yaml(entries)).roots[0].why).toBe('One; Two');
  for (const order of [entries, entries.toReversed()])
    expect(read(yaml(order)).anchors).toEqual(read(yaml(['a.renewed, set: [default, x, y]'])).anchors);
  const spelled = [
    'a.pem, permit: [dns:a.example, dns:b.example]',
    'a.pem, permit: [dns:b.example, dns:a.example], set: x',
  ];
  expect(read(yaml(spelled)).roots[0].sets).toEqual(['default', 'x']);
  expect(read(yaml(['a.pem, set: x']), ['a.pem']).roots[0].sets).toEqual(['default', 'x']);
});

it.each([
  [yaml(['a.pem', 'a.pem, path-length: 0']), /line 3 and .*line 4 give different limits \(path length\)/],
  [yaml([LIST, 'b.pem, set: x']), /line 3 and .*line 4 give different limits \(distrust date\)/],
  [yaml([LIST, 'c.pem']), /line 4: .* is trusted here, and distrusted by the list of .*line 3/],
  [yaml(['sub.pem', LIST]), /line 3: .* distrusted by the list of .*line 4/],
  [yaml(['serial.p11-kit', 'b.pem']), /line 4: .* distrusted by the list of .*line 3/],
  [yaml([`all, except: [${a.hexId}, ${c.hexId}]`]), new RegExp(`line 3: except: ${c.hexId} matches no root`)],
  [yaml(['all, except: Example CA']), /line 3: except must be a key id/],
  [yaml(['list.txt']), /line 3: .*for some uses only[^]*with `take`/],
  [yaml(['a.ta, permit: dns:b.example']), /line 3: .*no dns name would be left/],
  [yaml(['a.pem, permit: nonsense:a']), /line 3: .*nonsense/],
  [`${yaml([])}  - from: a.pem\n    exclude: ip:a`, /line 4: exclude: /],
  [yaml(['key.ta, set: x']), /line 3: .*cannot carry/],
  [yaml(['manager.ta']), /line 3: .*management anchor/],
  [yaml(['nested']), /line 3: .*inner.yaml: it is a trust file/],
  [yaml(['a.pem'], 'distrust: { from: nested/inner.yaml }'), /line 4: .*it is a trust file/],
  [yaml(['a.pem'], 'distrust: { from: gone.pem }'), /line 4: .*gone.pem: no such file/],
  [yaml(['"https://roots.example/a.pem"']), /line 3: .*fetches nothing/],
  [yaml(['/dev/null']), /line 3: .*no regular file/],
  [yaml(['a.pem, wy: A']), /line 3: .*the nearest is why/],
  [yaml(['a.pem']).replace('1', '2'), /line 1: tamp-hsm must be 1/],
  ['roots: [{ from: a.pem }]', /needs the key tamp-hsm/],
])('refuses %j', (text, problem) => {
  expect(errorOf(() => read(text))).toMatch(problem);
});

it.each([
  ['bad/2026/b.pem', pem(B), '2026 would not be read'],
  ['bad/b.pem.retired', pem(B), 'b.pem.retired would not be read'],
  ['bad/b.pem', pem(B).slice(0, 200), 'cut short'],
])('does not pass over %s under distrust', (name, text, problem) => {
  const own = folderOf({ 'b.pem': pem(B), 'bad/c.pem': pem(C), [name]: text });
  const file = readTrustFile(
    join(own, 'trust.yaml'),
    Buffer.from(yaml(['b.pem'], 'distrust: { from: bad }')),
  );
  expect(() => readSources([file], [], () => {}, { skipUnreadable: true })).toThrow(
    expect.objectContaining({
      message: expect.stringMatching(`line 4: .*${problem}`),
      hint: expect.stringContaining('nothing under `distrust` is skipped'),
    }),
  );
});

it('gives the same roots when its folder is reached through a link', () => {
  const own = folderOf({ 'root.pem': pem(B), 'v5/root.pem': pem(A), 'v5/prod/trust.yaml': '' });
  symlinkSync('v5/prod', join(own, 'current'));
  for (const name of ['v5/prod', 'current']) {
    const file = readTrustFile(join(own, name, 'trust.yaml'), Buffer.from(yaml(['../root.pem'])));
    expect(readSources([file], [], () => {}, {}).roots.map(({ anchor }) => anchor.der)).toEqual([A]);
  }
});

it('refuses nesting that would end the stack', () => {
  expect(errorOf(() => read(`{"tamp-hsm":1,"roots":[{"set":${'"set":'.repeat(20_000)}"x"}]}`))).toContain(
    'not valid YAML',
  );
});

it('is told by its content, as editors save it, and is never skipped in a folder', () => {
  const text = yaml(['a.pem']);
  const files = {
    windows: `\ufeff# Ours\r\n---\r\n${text.replaceAll('\n', '\r\n')}`,
    wide: Buffer.from(`\ufeff${text}`, 'utf16le'),
    json: JSON.stringify(parse(text), undefined, '\t'),
    indented: text.replace(/^/gm, '  '),
    unmarked: 'roots:\n- from: a.pem',
    withPem: `roots: []\n# ${pem(A).replaceAll('\n', '\n# ')}\ntamp-hsm: 1`,
    manifest: `${configMap(pem(A))}labels:\n  tamp-hsm: 1\n  from: here\n`,
    comments: `# roots: taken from: Mozilla\n${FILES['list.txt']}`,
    log: `tamp-hsm: 1 root was left out\n${pem(A)}`,
  };
  const saved = folderOf(files);
  const paths = Object.keys(files).map((name) => join(saved, name));
  expect(sortNamed(paths).trustFiles).toEqual(paths.slice(0, -3));
  for (const path of paths.slice(0, 4)) expect(readTrustFile(path, readFileSync(path)).roots).toHaveLength(1);
  expect(refusalOf(folderOf({ 'a.pem': pem(A), text }), { skipUnreadable: true })).toContain(
    'it is a trust file',
  );
  expect(refusalOf(folderOf({ text: text + '#'.repeat(2 ** 20) }))).toContain('trust file, and larger than');
});

it('starts a store, keeps it in sync and is inspected, also through a pipe, and no other command reads it', async () => {
  const rig = blankRig();
  const apex = new Key();
  const trust = (text) => rig.file(text.replaceAll('from: ', `from: ${folder}/`), 'trust.yaml');
  const file = trust(yaml(['all, why: Ours'], 'distrust: { from: b.pem }'));
  await rig.ok('init', '--apex', rig.file(info(apex)), '--anchors', file, '--uri', 'urn:example:a');
  const held = async () => JSON.parse((await rig.ok('list', '--json')).stdout).anchors.slice(1);
  const [root, record] = (await held()).toSorted(
    (x, y) => Number(x.distrusted ?? 0) - Number(y.distrusted ?? 0),
  );
  expect([root.keyId, record.keyId, record.distrusted]).toEqual([a.hexId, b.hexId, true]);
  const piped = await run(
    'bash',
    ['-c', '"$0" "$1" inspect <(cat "$2") --json', process.execPath, COMMAND, file],
    {},
  );
  expect(JSON.parse(piped.stdout)).toMatchObject({
    anchors: [{ keyId: a.hexId, why: 'Ours' }],
    distrusted: [{ keyId: b.hexId }],
  });
  expect((await rig.ok('inspect', file, '--purpose', 'serverAuth')).stderr).toContain(
    '--purpose does not reach',
  );
  expect(
    await rig.cli(['request', 'update', '--add', file, '--key', rig.file(apex.pem), '--out', 'x']),
  ).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('it is a trust file'),
  });

  const store = [
    '--key',
    rig.file(apex.pem),
    '--store-cert',
    rig.file((await rig.ok('identity')).stdout),
    '--to',
    (await rig.serve()).url,
  ];
  trust(yaml(['all', 'c.pem, set: x'], 'distrust: [{ from: b.pem }, { from: a.pem }]'));
  expect((await rig.cli(['status', '--against', file, ...store])).code).toBe(1);
  await rig.ok('sync', file, ...store);
  await rig.ok('status', '--against', file, ...store);
  expect(await held()).toContainEqual(record);
  expect((await held()).filter(({ distrusted }) => !distrusted)).toMatchObject([{ keyId: c.hexId }]);
});

it('has a published schema, which takes the example', async () => {
  const schema = jsonSchema(TRUST_FILE);
  await expect(schema).toMatchFileSnapshot(join(ROOT, 'schemas/trust.schema.json'));
  const takes = (text) => z.fromJSONSchema(JSON.parse(schema)).safeParse(parse(text)).success;
  expect(takes(readFileSync(join(ROOT, 'examples/trust.yaml'), 'utf8'))).toBe(true);
  expect(takes(yaml(['a.pem, permits: dns:a.example']))).toBe(false);
});
