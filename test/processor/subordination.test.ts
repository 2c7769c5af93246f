// What an anchor can do is found by asking the validator and the authority check, not the narrowing under test.
import * as fc from 'fast-check';
import { expect, it } from 'vitest';
import { parseAnchor } from '../../src/core/anchor/anchor.js';
import { maySource, NO_CONTENT } from '../../src/core/anchor/content-constraints.js';
import { integer } from '../../src/core/der/write.js';
import { findPath } from '../../src/core/path/search.js';
import { parseCertificate } from '../../src/core/x509/certificate.js';
import { openStore } from '../support/fixtures.js';
import {
  ANY_CONTENT,
  ANY_POLICY,
  certificate,
  controls,
  dn,
  ext,
  FLAGS,
  GOLD,
  grant,
  info,
  Key,
  leaf,
  names,
  RED,
  SILVER,
  subtrees,
  tbsAnchor,
} from '../support/pki.js';
import { add, changeInfo, changeTbs, COMMUNITY, QUERY, remove, UPDATE, update } from '../support/tamp.js';
import { splitTrust } from '../../src/core/anchor/trust.js';

// With one name for all, the same certificates chain to every anchor.
const name = dn('Example');
const [manager, ...keys] = Array.from({ length: 4 }, () => new Key('p256', { name }));
const middle = new Key();
const SUBTREES = [
  names.dns('example.com'),
  names.dns('a.example.com'),
  names.dns('example.org'),
  names.email('example.com'),
  names.ip(10, 0, 0, 0, 255, 0, 0, 0),
];
const ALT_NAMES = [
  names.dns('x.a.example.com'),
  names.dns('b.example.com'),
  names.dns('example.org'),
  names.dns('example.net'),
  names.email('a@example.com'),
  names.email('a@example.net'),
  names.ip(10, 0, 0, 1),
  names.ip(11, 0, 0, 1),
];
const CHAINS = [
  ...ALT_NAMES.map((alt) => [leaf(manager, { exts: [ext.altNames(alt), ext.policies(GOLD, SILVER)] })]),
  ...[[], [ext.policies(GOLD)], [ext.policies(SILVER)], [ext.policies(ANY_POLICY)]].map((exts) => [
    leaf(manager, { exts }),
  ]),
  [
    leaf(middle, { exts: [ext.policies(RED)] }),
    certificate(middle, manager, { exts: [ext.policies(GOLD), ext.mappings([GOLD, RED])] }),
  ],
].map((chain) => chain.map(parseCertificate));

function abilities(anchor) {
  const paths = CHAINS.flatMap(([target, ...candidates], index) => {
    const outcome = findPath({
      targets: [target],
      candidates,
      trust: splitTrust([anchor]),
      at: new Date('2030-01-01'),
      verifier: () => true,
    });
    if ('rule' in outcome) return [];
    return [
      `path ${index}`,
      ...[GOLD, SILVER]
        .filter((policy) => outcome.policies?.includes(policy) ?? true)
        .map((policy) => `path ${index} for ${policy}`),
    ];
  });
  const signs = [QUERY, UPDATE, COMMUNITY].flatMap((type) =>
    ['020101', '020102']
      .filter((value) => maySource(anchor.content ?? NO_CONTENT, type, new Map([[RED, new Set([value])]])))
      .map((value) => `${type} with ${value}`),
  );
  return [...paths, ...signs];
}

const limited = (type) => fc.constantFrom(grant(type), grant(type, { attributes: { [RED]: [integer(1)] } }));
const perhaps = (item) => fc.option(item, { nil: undefined, freq: 2 });
const grants = (updating) =>
  fc
    .tuple(
      updating,
      perhaps(fc.oneof(limited(QUERY), fc.constant(grant(QUERY, { canSource: false })))),
      fc.constantFrom(undefined, undefined, ANY_CONTENT),
    )
    .map((items) => items.filter(Boolean));
const limits = fc.record({
  policies: fc.subarray([GOLD, SILVER, ANY_POLICY]),
  flags: perhaps(fc.constantFrom(FLAGS.explicit, FLAGS.any, FLAGS.mapping, Buffer.of(5, 0xe0))),
  names: perhaps(
    fc
      .tuple(fc.subarray(SUBTREES), fc.subarray(SUBTREES, { maxLength: 1 }))
      .map((lists) => subtrees(...lists)),
  ),
});
const extensionsFor = (types) => (types.length > 0 ? [ext.maySign(...types)] : []);
const entry = fc
  .record({
    key: fc.constantFrom(manager, ...keys),
    limits,
    types: grants(perhaps(limited(UPDATE))),
    inner: grants(limited(UPDATE)),
    kind: fc.nat(8),
  })
  .map(({ key, limits: own, types, inner, kind }) => {
    const exts = extensionsFor(types);
    const path = controls(name, {
      ...own,
      cert:
        kind % 2
          ? certificate(key, key, { exts: [ext.maySign(...inner), ext.names([SUBTREES[1]])] })
          : undefined,
    });
    const [whole, changed] = [add(info(key, { path, exts })), changeInfo(key, { path, exts })];
    return [
      whole,
      whole,
      changed,
      changed,
      add(tbsAnchor(key, { exts })),
      changeTbs(key, { exts }),
      add(certificate(key, key, { exts })),
      add(info(key, { exts })),
      remove(key),
    ][kind];
  });

it('no sequence of messages from a limited manager, or from those it appoints, yields an anchor that can do more', async () => {
  const store = await openStore();
  const steps = fc.array(fc.tuple(fc.nat(3), fc.array(entry, { minLength: 1, maxLength: 4 })), {
    minLength: 2,
    maxLength: 5,
  });
  let [written, appointees] = [0, 0];
  await fc.assert(
    fc.asyncProperty(limits, grants(limited(UPDATE)), steps, async (own, types, messages) => {
      const anchor = info(manager, {
        path: controls(name, { ...own, policies: own.policies.length > 0 ? own.policies : [ANY_POLICY] }),
        exts: extensionsFor(types),
      });
      await store.send(update(store.rig.next(), [...[manager, ...keys].map(remove), add(anchor)]));
      const allowed = abilities(parseAnchor(anchor));
      let held = [parseAnchor(anchor)];
      for (const [choice, entries] of messages) {
        const signers = [manager, ...keys].filter((key) =>
          held.some(({ keyId, content }) => content && keyId.equals(key.id)),
        );
        const signer = signers[choice % signers.length] ?? manager;
        const reply = await store.send(update(store.rig.next(), entries), signer);
        if (!reply.anchors) continue;
        held = reply.anchors.slice(1).map(parseAnchor);
        written += held.filter(({ der }) => !der.equals(anchor)).length;
        appointees += Number(signer !== manager);
        expect(held.flatMap(abilities).filter((ability) => !allowed.includes(ability))).toEqual([]);
      }
    }),
    { seed: 6010, numRuns: 150 },
  );
  // A run in which everything was refused would show nothing.
  expect(written).toBeGreaterThan(100);
  expect(appointees).toBeGreaterThan(5);
});
