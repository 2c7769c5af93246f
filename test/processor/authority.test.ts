import { describe, expect, it } from 'vitest';
import { parseAnchor } from '../../src/core/anchor/anchor.js';
import { describeAnchor } from '../../src/core/anchor/describe.js';
import { integer, NULL } from '../../src/core/der/write.js';
import { expectStatuses, OK, ok, openStore } from '../support/fixtures.js';
import {
  ANY_CONTENT,
  ANY_POLICY,
  BRONZE,
  certificate,
  controls,
  crl,
  dn,
  ext,
  extension,
  FLAGS,
  GOLD,
  grant,
  info,
  Key,
  leaf,
  named,
  names,
  RED,
  SILVER,
  subtrees,
  tbsAnchor,
} from '../support/pki.js';
import {
  add,
  adjust,
  apexUpdate,
  attribute,
  changeInfo,
  COMMUNITY,
  communityUpdate,
  QUERY,
  query,
  remove,
  UPDATE,
  update,
} from '../support/tamp.js';

const DENIED = 'notAuthorized';
const onlyRed = (type, ...values) =>
  grant(type, { attributes: { [RED]: values.map((value) => integer(value)) } });
const describeHeld = async (store) => (await store.held()).map((der) => describeAnchor(parseAnchor(der)));

describe('content constraints', () => {
  it.each([
    ['an identity anchor', (key) => certificate(key), []],
    ['a reader', (key) => named(key, {}, QUERY), ['query']],
    ['one that may only pass queries on', (key) => named(key, {}, grant(QUERY, { canSource: false })), []],
    [
      'one with all types but community updates',
      (key) => named(key, {}, ANY_CONTENT, grant(COMMUNITY, { canSource: false })),
      ['query', 'update', 'adjust'],
    ],
    [
      'one with an unknown critical extension',
      (key) => info(key, { exts: [ext.maySign(QUERY), extension(RED, NULL, true)] }),
      [],
    ],
  ])('let %s sign only its types', async (_who, anchorFor, types) => {
    const key = new Key();
    const store = await openStore({ anchors: [anchorFor(key)] });
    const messages = {
      query: query(1),
      update: update(2, [remove(new Key())]),
      community: communityUpdate(3, { remove: [] }),
      adjust: adjust(4),
      apex: apexUpdate(5, info(new Key())),
    };
    const accepted = [];
    for (const [type, message] of Object.entries(messages))
      if ((await store.outcome(message, key)) !== DENIED) accepted.push(type);
    expect(accepted).toEqual(types);
  });

  it('hold every value of a signed attribute to the allowed ones', async () => {
    const key = new Key();
    const store = await openStore({ anchors: [named(key, {}, onlyRed(QUERY, 1, 2))] });
    const withValues = (...values) =>
      store.outcome(query(store.rig.next()), key, {
        extra: [attribute(RED, ...values.map((value) => integer(value)))],
      });
    expect(await store.outcome(query(1), key)).toBe('answered');
    expect(await withValues(2)).toBe('answered');
    expect(await withValues(3)).toBe(DENIED);
    expect(await withValues(1, 3)).toBe(DENIED);
  });

  it('are tried for every anchor that shares a key id', async () => {
    const keys = Array.from({ length: 20 }, () => new Key('p256', { id: Buffer.of(1) }));
    const store = await openStore({ anchors: keys.map((key) => named(key, {}, QUERY)) });
    for (const key of [keys[19], keys[0], keys[10]])
      expect(await store.outcome(query(1), key)).toBe('answered');
  });
});

describe('a limited manager', () => {
  it('grants and touches no content authority beyond its own', async () => {
    const [key, above, hidden] = [new Key(), new Key(), new Key()];
    const anchors = [
      named(key, {}, onlyRed(UPDATE, 1, 2), grant(QUERY, { canSource: false })),
      named(above, {}, UPDATE),
    ];
    const store = await openStore({ anchors });
    const grants = (...types) => add(named(new Key(), {}, ...types));
    const hiding = named(hidden, { cert: certificate(hidden, hidden, { exts: [ext.maySign(ANY_CONTENT)] }) });
    await expectStatuses(
      store,
      [
        ['a root', grants(), 'success'],
        ['updates, with fewer attribute values', grants(onlyRed(UPDATE, 1)), 'success'],
        ['passing queries on', grants(grant(QUERY, { canSource: false })), 'success'],
        ['updates, with any attribute value', grants(UPDATE), DENIED],
        ['updates, with another attribute value', grants(onlyRed(UPDATE, 1, 3)), DENIED],
        ['signing queries', grants(QUERY), DENIED],
        ['any content', grants(ANY_CONTENT), DENIED],
        ['removing a stronger manager', remove(above), DENIED],
        ['changing it', changeInfo(above), DENIED],
        ['adding it again, to preset its counter', add(anchors[1]), DENIED],
        ['widening itself', changeInfo(key, { exts: [ext.maySign(UPDATE)] }), DENIED],
        ['authority inside a certificate', add(hiding), DENIED],
      ],
      key,
      { presets: [[above, 99]] },
    );
    expect(await store.outcome(update(1, [remove(new Key())]), above)).toEqual(OK);
  });

  it('has its policies and flags written into what it adds', async () => {
    const [key, free] = [new Key(), new Key()];
    const store = await openStore({
      anchors: [named(key, { policies: [GOLD, SILVER], flags: FLAGS.explicit }, UPDATE), named(free)],
    });
    const wide = named(new Key(), { policies: [SILVER, BRONZE], flags: FLAGS.any });
    await expectStatuses(
      store,
      [
        ['an anchor with wider limits', add(wide), 'success'],
        ['the same again', add(wide), 'success'],
        ['a TBSCertificate', add(tbsAnchor(new Key())), 'success'],
        ['a certificate, which has no room for limits', add(certificate(new Key())), DENIED],
        ['an anchor with no policy in common', add(named(new Key(), { policies: [BRONZE] })), DENIED],
        ['an anchor with no name', add(info(new Key())), DENIED],
        ['removing an anchor with no limits', remove(free), DENIED],
      ],
      key,
    );
    expect((await describeHeld(store)).slice(2)).toMatchObject([
      { policies: [SILVER], policyFlags: ['requireExplicitPolicy', 'inhibitAnyPolicy'] },
      { form: 'tbsCert', policies: [GOLD, SILVER], policyFlags: ['requireExplicitPolicy'] },
    ]);
  });

  it('has its names written into what it adds, and into what it changes', async () => {
    const [key, root] = [new Key(), new Key()];
    const bound = subtrees(
      [names.dn(dn('Example')), names.dns('example.com')],
      [names.dns('hr.example.com'), names.dn(dn('Example', 'Banned'))],
    );
    const store = await openStore({ anchors: [named(key, { names: bound }, UPDATE)] });
    const permitting = (...hosts) => ({ names: subtrees(hosts.map((host) => names.dns(host))) });
    const called = (name) => add(named(new Key('p256', { name })));
    await expectStatuses(
      store,
      [
        [
          'some names within its own',
          add(named(root, permitting('shop.example.com', 'example.org'))),
          'success',
        ],
        ['no name within its own', add(named(new Key(), permitting('example.org'))), DENIED],
        ['a subject that is not permitted', called(dn('Elsewhere')), DENIED],
        ['a subject that is excluded', called(dn('Example', 'Banned')), DENIED],
      ],
      key,
    );
    const excludedNames = ['dns:hr.example.com', 'dn:CN=Banned,O=Example'];
    expect((await describeHeld(store))[1]).toMatchObject({
      permittedNames: ['dns:shop.example.com', 'dn:O=Example'],
      excludedNames,
    });
    await expectStatuses(
      store,
      [
        ['taking the name away', changeInfo(root), DENIED],
        ['taking only the limits away', changeInfo(root, { path: controls(root.name) }), 'success'],
      ],
      key,
    );
    expect((await describeHeld(store))[1]).toMatchObject({
      permittedNames: ['dn:O=Example', 'dns:example.com'],
      excludedNames,
    });
  });

  it('adds no certificate that is itself good for a host outside its names', async () => {
    const manager = new Key();
    const store = await openStore({
      anchors: [named(manager, { names: subtrees([names.dns('example.com')]) }, UPDATE)],
    });
    const wrapped = (commonName, exts = []) => {
      const key = new Key('p256', { name: dn('Example', commonName) });
      return add(named(key, { cert: certificate(key, key, { exts }) }));
    };
    await expectStatuses(
      store,
      [
        ['a common name outside', wrapped('bank.test'), DENIED],
        ['an alternative name outside', wrapped('Root', [ext.altNames(names.dns('bank.test'))]), DENIED],
        ['a common name within', wrapped('www.example.com'), 'success'],
      ],
      manager,
    );
  });

  it('keeps its authority to the end of a message that removes it', async () => {
    const key = new Key();
    const store = await openStore({ anchors: [named(key, { policies: [GOLD] }, UPDATE)] });
    expect(await store.outcome(update(1, [remove(key), add(named(new Key()))]), key)).toEqual(ok(2));
    expect(await describeHeld(store)).toMatchObject([{ policies: [GOLD] }]);
  });
});

describe('a certified signer', () => {
  async function delegation({
    ca = [ext.maySign(QUERY, UPDATE)],
    own = { exts: [ext.maySign(QUERY, UPDATE, COMMUNITY)] },
  } = {}) {
    const [root, middle, key] = [new Key(), new Key(), new Key()];
    const store = await openStore({ anchors: [named(root, {}, ANY_CONTENT)] });
    const certs = [leaf(middle, { serial: 9, ...own }, key), certificate(middle, root, { exts: ca })];
    return {
      store,
      root,
      middle,
      key,
      certs,
      as: (message, parts = {}) => store.outcome(message, key, { certs, ...parts }),
    };
  }

  it('signs what its whole path allows, once', async () => {
    const { store, certs, as } = await delegation();
    expect(await as(query(1), { certs: certs.slice(0, 1) })).toBe('noTrustAnchor');
    expect(await as(query(1), { signature: () => new Key().sign(NULL) })).toBe('signatureFailure');
    expect(await as(query(1))).toBe('answered');
    for (const message of [communityUpdate(2, { remove: [] }), adjust(2), apexUpdate(2, info(new Key()))])
      expect(await as(message)).toBe(DENIED);
    expect(await as(query(2))).toBe('answered');
    await store.reopen();
    expect(await as(query(2))).toBe('seqNumFailure');
  });

  it.each([
    ['has no content constraints', { own: {} }, DENIED],
    ['has an issuer with none', { ca: [] }, DENIED],
    ['has an issuer that cannot source', { ca: [ext.maySign(grant(QUERY, { canSource: false }))] }, DENIED],
    [
      'shares no attribute value with its issuer',
      { ca: [ext.maySign(onlyRed(QUERY, 1))], own: { exts: [ext.maySign(onlyRed(QUERY, 2), ANY_CONTENT)] } },
      DENIED,
    ],
    ['has a key that is not for signing', { own: { exts: [ext.maySign(QUERY)], usage: 0x20 } }, DENIED],
    ['has expired', { own: { exts: [ext.maySign(QUERY)], until: '2021-01-01' } }, 'noTrustAnchor'],
  ])('is refused if it %s', async (_, options, status) => {
    expect(await (await delegation(options)).as(query(1))).toBe(status);
  });

  it('is refused if a CRL in the message revokes it, but not by a forged one', async () => {
    const { root, middle, as } = await delegation();
    expect(await as(query(1), { crls: [crl(middle, [9], { until: '2022-01-01' })] })).toBe(
      'revokedCertificate',
    );
    expect(await as(query(1), { crls: [crl(root, [1])] })).toBe('revokedCertificate');
    expect(
      await as(query(1), { crls: [crl(new Key('p256', { name: middle.name }), [9]), crl(middle, [8])] }),
    ).toBe('answered');
  });

  it("passes its path's limits on to what it adds", async () => {
    const ca = [
      ext.maySign(UPDATE),
      ext.names([names.dns('example.com')]),
      ext.policies(GOLD, SILVER),
      ext.mappings([GOLD, BRONZE]),
      ext.inhibitAny(3),
    ];
    const { store, as } = await delegation({
      ca,
      own: { exts: [ext.maySign(UPDATE), ext.policies(BRONZE)] },
    });
    expect(
      await as(
        update(1, [add(named(new Key(), { policies: [ANY_POLICY] })), add(named(new Key(), {}, QUERY))]),
      ),
    ).toEqual(['success', DENIED]);
    expect((await describeHeld(store))[1]).toMatchObject({
      policies: [GOLD],
      permittedNames: ['dns:example.com'],
      policyFlags: ['inhibitAnyPolicy'],
    });
  });

  it('keeps its counter whatever anchors come and go', async () => {
    const { store, root, key, as } = await delegation();
    await as(query(5));
    await store.send(update(1, [add(named(key, {}, QUERY))], { presets: [[key, 999]] }), root);
    await store.send(update(2, [remove(key), remove(root)]), root);
    await store.send(update(1, [add(named(root, {}, ANY_CONTENT))]));
    expect(await as(query(5))).toBe('seqNumFailure');
    expect(await as(query(6))).toBe('answered');
  });

  it('may be certified by the apex, but never by an identity anchor', async () => {
    const [apex, root, key] = [new Key(), new Key(), new Key()];
    const store = await openStore({ apex, apexAnchor: certificate(apex), anchors: [certificate(root)] });
    const under = (issuer, message) =>
      store.outcome(message, key, { certs: [leaf(issuer, { exts: [ext.maySign(ANY_CONTENT)] }, key)] });
    expect(await under(root, query(1))).toBe(DENIED);
    expect(await under(apex, query(1))).toBe('answered');
    expect(await under(apex, apexUpdate(2, info(key)))).toBe(DENIED);
  });
});
