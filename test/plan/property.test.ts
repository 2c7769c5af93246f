// What `plan` shows is what `publish` then does.
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import * as fc from 'fast-check';
import { expect, it, vi } from 'vitest';
import { describeAnchor } from '../../src/core/anchor/describe.js';
import plan from '../../src/cli/commands/plan.js';
import publish from '../../src/cli/commands/publish.js';
import { parseFlags } from '../../src/cli/flags/flag.js';
import { readFeed } from '../../src/core/message/feed.js';
import { contentsOf } from '../../src/desk/publish/contents.js';
import { folderOf } from '../files/scratch.js';
import { certdata, LEVEL, nssRoot } from '../formats/samples.js';
import { certificate, Key, pem } from '../support/pki.js';

const [publisher, always, ...keys] = Array.from({ length: 7 }, () => new Key());
const FILES = {
  'publisher.key': publisher.pem,
  'always.txt': certdata(
    nssRoot(certificate(always)),
    nssRoot(certificate(new Key(), always, { serial: 2 }), { server: LEVEL.never }),
  ),
  'always.pem': pem(certificate(always)),
  ...Object.fromEntries(
    keys.flatMap((key, index) => [
      [`${index}.pem`, pem(certificate(key))],
      [`${index}.renewed`, pem(certificate(key, key, { serial: 2, until: '2100-01-01' }))],
      [`${index}.txt`, certdata(nssRoot(certificate(key), { serverDate: '240101000000Z' }))],
    ]),
  ),
};

const entry = fc.record(
  {
    from: fc.constantFrom('pem', 'renewed', 'txt'),
    permit: fc.subarray(['dns:a.example', 'dns:b.example'], { minLength: 1 }),
    set: fc.subarray(['default', 'x', 'y'], { minLength: 1 }),
    'path-length': fc.nat(2),
  },
  { requiredKeys: ['from'] },
);
const trustFile = fc.record({
  list: fc.constantFrom('always.txt', 'always.pem'),
  entries: fc.array(fc.option(entry, { freq: 3 }), { minLength: keys.length, maxLength: keys.length }),
  distrust: fc.uniqueArray(fc.nat(keys.length - 1), { maxLength: 1 }),
  withinLimits: fc.boolean(),
});

async function json(command, paths, given) {
  const stdout = vi.spyOn(process.stdout, 'write').mockReturnValue(true);
  const stderr = vi.spyOn(process.stderr, 'write').mockReturnValue(true);
  try {
    const texts = { json: [''], ...given };
    expect(
      await command.run(
        parseFlags(command.flags, (name) => ({ name, texts: texts[name] ?? [] })),
        paths,
      ),
    ).toBe(0);
    return JSON.parse(stdout.mock.calls.map(([text]) => text).join(''));
  } finally {
    for (const spy of [stdout, stderr]) spy.mockRestore();
  }
}

/** A record is dated when it is made. */
const version = ({ distrusted, sha256 }) => (distrusted ? 'distrusted' : sha256);

it('shows exactly what publish then does, over a history of trust files', async () => {
  const seen = new Set();
  await fc.assert(
    fc.asyncProperty(fc.array(trustFile, { minLength: 4, maxLength: 4 }), async (history) => {
      const folder = folderOf(FILES);
      const [file, feed, key] = ['trust.yaml', 'feed', 'publisher.key'].map((name) => join(folder, name));
      const held = () => contentsOf(readFeed(readFileSync(feed))).anchors.map(describeAnchor);
      for (const { list, entries, distrust, withinLimits } of history) {
        const roots = entries.flatMap((each, index) =>
          each ? { ...each, from: `${index}.${each.from}` } : [],
        );
        writeFileSync(
          file,
          JSON.stringify({
            'tamp-hsm': 1,
            roots: [{ from: list }, ...roots].map((root) => ({ ...root, take: 'serverAuth' })),
            distrust: distrust.map((index) => ({ from: `${index}.pem` })),
          }),
        );
        const wrapping = { 'within-limits': withinLimits ? [''] : [] };
        const publishing = () => json(publish, [file], { key: [key], out: [feed], ...wrapping });
        const planning = () => json(plan, [file], { against: [feed], ...wrapping });
        if (!existsSync(feed)) {
          await publishing();
          continue;
        }
        const [before, shown] = [held(), await planning()];
        const expected = new Map(before.map((anchor) => [anchor.keyId, version(anchor)]));
        for (const kind of ['added', 'changed', 'distrusted', 'removed']) {
          for (const anchor of shown[kind]) {
            seen.add(kind);
            const was = expected.get(anchor.keyId);
            expect(kind === 'distrusted' || (was === undefined) === (kind === 'added')).toBe(true);
            expect(was === version(anchor)).toBe(kind === 'removed');
            if (kind === 'removed') expected.delete(anchor.keyId);
            else expected.set(anchor.keyId, version(anchor));
          }
        }
        await publishing();
        expect(new Map(held().map((anchor) => [anchor.keyId, version(anchor)]))).toEqual(expected);
        expect(held()).toEqual(expect.arrayContaining(before.filter(({ distrusted }) => distrusted)));
        expect(await planning()).toMatchObject({ added: [], removed: [], changed: [], distrusted: [] });
      }
    }),
    { seed: 5934, numRuns: 20 },
  );
  expect(seen.size).toBe(4);
});
