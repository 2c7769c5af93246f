// The feed rules, for any history and any mirror: a real store against what the desk shows.
import * as fc from 'fast-check';
import { expect, it } from 'vitest';
import { parseAnchor } from '../../src/core/anchor/anchor.js';
import { wrapped } from '../../src/core/anchor/build.js';
import { sortNamed } from '../../src/io/files/named.js';
import { versionOf } from '../../src/core/anchor/difference.js';
import { makePlan } from '../../src/desk/plan/plan.js';
import { readSide } from '../../src/desk/plan/side.js';
import { readCarried } from '../../src/desk/publish/carried.js';
import { keepTokensInMemory, OpenStore } from '../support/fixtures.js';
import { manager } from '../support/own.js';
import { certificate, controls, ext, info, Key, names, subtrees } from '../support/pki.js';
import { Rig } from '../support/rig.js';
import { rootIn, setsExtension } from '../support/sets.js';
import { add, remove, signed, UPDATE, update } from '../support/tamp.js';
import { apex, byApex, published, publisherOf, signerOf, stateOf, swap, take } from './publications.js';

keepTokensInMemory();

const [team, stray] = [new Key(), certificate(new Key())];
const TEAM = manager(team, [UPDATE], setsExtension(['mtls']));
const TEAM_ROOT = parseAnchor(rootIn(new Key(), 'mtls'));
const limited = (key) =>
  info(key, {
    path: controls(key.name, { names: subtrees([names.dns('a.example')]) }),
    exts: [ext.maySign(UPDATE)],
  });
/** Each root, plain and wrapped, and renewed. */
const VERSIONS = [new Key(), new Key(), new Key()].map((key) =>
  [1, 2]
    .map((serial) => parseAnchor(certificate(key, key, { serial })))
    .flatMap((root) => [root, wrapped(root)]),
);

const step = fc.record({
  kind: fc.constantFrom(
    'publish',
    'mistake',
    'drop',
    'newKey',
    'narrow',
    'prune',
    'addTeam',
    'team',
    'distrust',
  ),
  roots: fc
    .tuple(...VERSIONS.map((versions) => fc.constantFrom(undefined, ...versions)))
    .map((chosen) => chosen.filter(Boolean))
    .filter(({ length }) => length > 0),
});

/** Every file that a mirror could serve. `withdrawn` has the publishers that its requests withdraw. */
async function historyOf(rig, steps) {
  const leavers = steps.map(() => new Key());
  let [key, mistakes, hasTeam] = [new Key(), [], false];
  const [history, withdrawn] = [[], []];
  for (const [index, { kind, roots }] of steps.entries()) {
    let order = {};
    if (index === 0) {
      order = { requests: [byApex(add(publisherOf(key)), ...leavers.map((each) => add(publisherOf(each))))] };
    } else if (kind === 'team' && hasTeam) {
      const own = { roots: [TEAM_ROOT], number: 2n ** 50n, out: `team${index}` };
      history.push({ isTeam: true, bytes: await published(rig, team, own) });
      continue;
    } else if (kind === 'team' || kind === 'addTeam') {
      order = { requests: [signed(update(Date.now() * 1000 + 1e7 * index, [add(TEAM)]), key)] };
      hasTeam = true;
    } else if (kind === 'mistake') {
      mistakes.push(byApex(add(stray), remove(leavers[index])));
      order = { requests: mistakes.slice(-1) };
    } else if (kind === 'newKey') {
      const next = new Key();
      order = swap(key, next);
      withdrawn.push(signerOf(key).key.fingerprint);
      key = next;
    } else if (kind === 'narrow') order = { requests: [byApex(remove(key), add(limited(key)))] };
    else if (kind === 'distrust') order = { distrust: [VERSIONS[0][0]] };
    else if (kind === 'prune') order = { prune: true };
    else if (kind === 'drop' || mistakes.length > 0) {
      order = { dropRequests: mistakes.map((message) => ({ path: 'request', ...readCarried(message) })) };
      mistakes = [];
    }
    const bytes = await published(rig, key, { roots, ...order });
    const number = BigInt(history.filter(({ isTeam }) => !isTeam).length + 1);
    history.push({ bytes, number, withdrawn: [...withdrawn], path: rig.file(bytes) });
  }
  return history;
}

const trusted = (anchors) =>
  anchors
    .filter(({ content }) => !content)
    .map(versionOf)
    .toSorted();
const sideOf = ({ path }) => readSide(sortNamed([path]), [], undefined);

it('holds what the desk showed, and is moved by no held manager and no older publication', async () => {
  const picks = fc.array(fc.nat(), { minLength: 6, maxLength: 10 });
  await fc.assert(
    fc.asyncProperty(fc.array(step, { minLength: 4, maxLength: 8 }), picks, async (steps, served) => {
      const rig = await new Rig().provision({ apex });
      try {
        const store = await OpenStore.on(rig);
        const history = await historyOf(rig, steps);
        const taken = [];
        for (const offered of [
          ...served.map((pick) => history[pick % history.length]),
          history.findLast(({ number }) => number),
        ]) {
          const before = await stateOf(store);
          const { verdict } = await take(store, offered.bytes);
          const after = await stateOf(store);
          const isOlder = offered.number <= (before.feed?.number ?? 0n);
          const withdraws = offered.withdrawn?.some((key) => before.feed?.signers.includes(key));
          const mayChange = !offered.isTeam && (!isOlder || withdraws);
          expect(mayChange || after === before).toBe(true);
          if (offered.isTeam || isOlder) continue;
          expect(verdict).toBe('taken');
          // The desk knows a store by one earlier feed, so it speaks for one that has taken no other.
          if (taken.push(offered) > 2) continue;
          const plan = makePlan(await sideOf(taken[0]), await sideOf(offered), false, () => {});
          const isAssumed = ({ keyId }) =>
            plan.assumptions.some((text) => text.includes(`this version of ${keyId.toString('hex')}`));
          const shown = plan.after.filter(
            (anchor) => !isAssumed(anchor) || after.anchors.some(({ hash }) => hash === anchor.hash),
          );
          expect(trusted(shown)).toEqual(trusted(after.anchors.slice(1)));
        }
      } finally {
        await rig.dispose();
      }
    }),
    { seed: 5934, numRuns: 40, endOnFailure: true },
  );
});
