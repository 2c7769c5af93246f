import { describe, expect, it } from 'vitest';
import { NULL, oid, sequence, tlv, utf8 } from '../../src/core/der/write.js';
import {
  ANY_POLICY,
  certificate,
  crl,
  dn,
  ext,
  extension,
  FLAGS,
  GOLD,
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
import { ca, caCertificate, root, validate, verdict } from './support.js';

const sub = new Key();

const below = (caFields, leafFields = {}) => [leaf(ca, leafFields), certificate(ca, root, caFields)];
const twoBelow = (caExts, subExts, leafExts) => [
  leaf(sub, { exts: leafExts }),
  certificate(sub, ca, { exts: subExts }),
  certificate(ca, root, { exts: caExts }),
];

describe('basic checks', () => {
  const [sha1, weak] = [new Key('rsaSha1'), new Key('rsa1024')];
  const rolled = new Key('p256', { name: ca.name });
  it.each([
    ['a plain path', below({}), 'valid'],
    ['a missing issuer', [leaf(ca)], 'noPath'],
    ['a forged leaf', [leaf(rolled), caCertificate], 'signature'],
    ['an expired CA', below({ until: '2029-12-31T23:59:59Z' }), 'validity'],
    ['the last second of validity', below({}, { until: '2030-01-01T00:00:00Z' }), 'valid'],
    ['a leaf from the future', below({}, { from: '2030-01-01T00:00:01Z' }), 'validity'],
    ['an issuer that is no CA', below({ ca: false, usage: 0x06 }), 'basicConstraints'],
    ['an issuer without keyCertSign', below({ usage: 0x82 }), 'keyUsage'],
    [
      'an unknown critical extension on the leaf',
      below({}, { exts: [extension(RED, NULL, true)] }),
      'criticalExtension',
    ],
    [
      'an unknown critical extension on a CA',
      below({ exts: [extension(RED, NULL, true)] }),
      'criticalExtension',
    ],
    ['an extension that does not decode', below({ exts: [extension('2.5.29.30', NULL)] }), 'malformed'],
    [
      'a path that is too long for its CA',
      [leaf(sub), certificate(sub, ca), certificate(ca, root, { pathLength: 0 })],
      'pathLength',
    ],
    [
      'a key rollover, which does not count',
      [leaf(rolled), certificate(rolled, ca), certificate(ca, root, { pathLength: 0 })],
      'valid',
    ],
    ['SHA-1', [leaf(sha1), certificate(sha1, root)], 'algorithm'],
    ['a weak key', [leaf(weak), certificate(weak, root)], 'algorithm'],
    [
      'a name that differs in case and space',
      [
        leaf(Object.assign(Object.create(ca), { name: dn(' EXAMPLE', 'A  b') })),
        certificate(ca, root, { subject: dn('example', 'a B') }),
      ],
      'valid',
    ],
  ])('%s', async (_, chain, expected) => {
    expect(await verdict(chain)).toBe(expected);
  });
});

describe('the anchor', () => {
  const onlyCom = subtrees([names.dns('example.com')]);
  const constrained = certificate(root, root, { exts: [ext.names([names.dns('example.com')])] });
  it.each([
    ['as a name and a key', named(root), 'valid'],
    ['as a TBSCertificate', tbsAnchor(root), 'valid'],
    ['without a name', info(root), 'noPath'],
    ['with a path length', named(root, { pathLength: 0 }), 'pathLength'],
    ['with a path length in its certificate', certificate(root, root, { pathLength: 0 }), 'pathLength'],
    ['with names', named(root, { names: onlyCom }), 'nameConstraints'],
    ['with names in the certificate that it wraps', named(root, { cert: constrained }), 'nameConstraints'],
    [
      'with names that override those',
      named(root, { cert: constrained, names: subtrees([names.dns('example.org')]) }),
      'valid',
    ],
    ['with a policy that it requires', named(root, { policies: [GOLD], flags: FLAGS.explicit }), 'policy'],
    [
      'with a skip count, which is disregarded',
      certificate(root, root, { exts: [ext.policyConstraints(9)] }),
      'policy',
    ],
    [
      'with an unknown critical extension',
      certificate(root, root, { exts: [extension(RED, NULL, true)] }),
      'anchor',
    ],
    [
      'with critical policy mappings, which cannot be applied',
      certificate(root, root, {
        exts: [extension('2.5.29.33', sequence(sequence(oid(GOLD), oid(RED))), true)],
      }),
      'anchor',
    ],
    ['that may not sign certificates', certificate(root, root, { ca: false }), 'anchor'],
  ])('%s', async (_, anchor, expected) => {
    expect(
      await verdict(below({}, { exts: [ext.altNames(names.dns('example.org'))] }), { anchors: [anchor] }),
    ).toBe(expected);
  });
});

describe('name constraints', () => {
  const { dns, email, uri, ip } = names;
  const TEN = ip(10, 0, 0, 0, 255, 0, 0, 0);
  /** A name that is `unsure` passes neither a permitted subtree nor an excluded one. */
  const PASSES = {
    inside: { ifPermitted: true, ifExcluded: false },
    outside: { ifPermitted: false, ifExcluded: true },
    unsure: { ifPermitted: false, ifExcluded: false },
    unaffected: { ifPermitted: true, ifExcluded: true },
  };
  it.each([
    ['a subdomain in other case', 'inside', dns('A.Example.COM'), dns('example.com')],
    ['a host with a final dot', 'inside', dns('example.com.'), dns('example.com')],
    ['a host that only ends alike', 'outside', dns('badexample.com'), dns('example.com')],
    ['the host itself, under a leading dot', 'outside', dns('example.com'), dns('.example.com')],
    ['a wildcard', 'inside', dns('*.example.com'), dns('example.com')],
    ['a wildcard that is partly in', 'unsure', dns('*.example.com'), dns('hr.example.com')],
    ['a host with a NUL', 'unsure', dns('evil.org\0.example.com'), dns('example.com')],
    ['any host, under the empty domain', 'inside', dns('example.com'), dns('')],
    ['a mailbox at the host', 'inside', email('a@EXAMPLE.com'), email('example.com')],
    ['a mailbox below the host', 'outside', email('a@b.example.com'), email('example.com')],
    ['a mailbox below a leading dot', 'inside', email('a@b.example.com'), email('.example.com')],
    ['another mailbox', 'outside', email('b@example.com'), email('a@example.com')],
    ['a mailbox with two hosts', 'unsure', email('a@evil.org@example.com'), email('example.com')],
    ['a URI with a user and a port', 'inside', uri('https://u@a.example.com:8/x'), uri('.example.com')],
    [
      'a URI whose user looks like the host',
      'outside',
      uri('https://example.com@evil.org/'),
      uri('example.com'),
    ],
    ['a URI without a host', 'unsure', uri('urn:example.com'), uri('example.com')],
    ['a URI with an address', 'unsure', uri('https://192.0.2.1/'), uri('example.com')],
    ['an address in the range', 'inside', ip(10, 9, 8, 7), TEN],
    ['an address beyond the range', 'outside', ip(11, 0, 0, 0), TEN],
    ['an address of the other family', 'outside', ip(...Array(16).fill(10)), TEN],
    ['a registered id', 'unsure', tlv(0x88, Buffer.of(43)), tlv(0x88, Buffer.of(42))],
    ['a name of another form', 'unaffected', email('a@example.org'), dns('example.com')],
  ])('%s is %s', async (_, place, name, subtree) => {
    const passes = async (constraint) =>
      (await verdict(below({ exts: [constraint] }, { exts: [ext.altNames(name)] }))) === 'valid';
    expect({
      ifPermitted: await passes(ext.names([subtree])),
      ifExcluded: await passes(ext.names([], [subtree])),
    }).toEqual(PASSES[place]);
  });

  it.each([
    ['bank.example', 'nameConstraints'],
    ['bank.example.', 'nameConstraints'],
    ['*.bank.example', 'nameConstraints'],
    ['w*.bank.example', 'nameConstraints'],
    ['bank.example\0.partner.example', 'nameConstraints'],
    ['www.partner.example', 'valid'],
    ['*.partner.example', 'valid'],
    ['Jo Q. Example', 'valid'],
    ['alice', 'valid'],
  ])('under a DNS limit, the common name %j gives %s', async (commonName, expected) => {
    const limited = { exts: [ext.names([dns('partner.example')])] };
    expect(await verdict(below(limited, { subject: dn('Partner', commonName) }))).toBe(expected);
  });

  it('bind a common name beside an address, but not beside a DNS name', async () => {
    const withName = (name) =>
      below(
        { exts: [ext.names([dns('partner.example')])] },
        { subject: dn('P', 'bank.example'), exts: [ext.altNames(name)] },
      );
    expect(await verdict(withName(ip(10, 0, 0, 1)))).toBe('nameConstraints');
    expect(await verdict(withName(dns('partner.example')))).toBe('valid');
  });

  it("bind a server's common name of one label, which Node would take for a host", async () => {
    const chain = below({ exts: [ext.names([dns('partner.example')])] }, { subject: dn('P', 'intranet') });
    expect(await verdict(chain, { purpose: 'serverAuth' })).toBe('nameConstraints');
  });

  it('bind the subject, and an address in it', async () => {
    expect(await verdict(below({ exts: [ext.names([names.dn(dn('example'))])] }))).toBe('valid');
    expect(await verdict(below({ exts: [ext.names([names.dn(dn('Other'))])] }))).toBe('nameConstraints');
    const subject = sequence(tlv(0x31, sequence(oid('1.2.840.113549.1.9.1'), utf8('a@example.org', 0x16))));
    expect(await verdict(below({ exts: [ext.names([email('example.com')])] }, { subject }))).toBe(
      'nameConstraints',
    );
  });

  it('allow nothing of a form whose intersection is empty', async () => {
    const chain = twoBelow(
      [ext.names([dns('example.com')])],
      [ext.names([dns('example.org')])],
      [ext.altNames(dns('example.org'))],
    );
    expect(await verdict(chain)).toBe('nameConstraints');
  });
});

describe('policies', () => {
  const { policies, mappings, policyConstraints, inhibitAny } = ext;
  const anchors = [named(root, { policies: [GOLD], flags: FLAGS.explicit })];
  it.each([
    ['the same all along', [policies(GOLD)], [policies(GOLD)], [policies(GOLD)], 'valid'],
    [
      'one that the anchor does not accept',
      [policies(SILVER)],
      [policies(SILVER)],
      [policies(SILVER)],
      'policy',
    ],
    ['anyPolicy in between', [policies(GOLD)], [policies(ANY_POLICY)], [policies(GOLD)], 'valid'],
    [
      'anyPolicy when inhibited',
      [policies(GOLD), inhibitAny(0)],
      [policies(ANY_POLICY)],
      [policies(GOLD)],
      'policy',
    ],
    [
      'anyPolicy before it is inhibited',
      [policies(GOLD), inhibitAny(1)],
      [policies(ANY_POLICY)],
      [policies(GOLD)],
      'valid',
    ],
    ['a mapping', [policies(GOLD)], [policies(GOLD), mappings([GOLD, RED])], [policies(RED)], 'valid'],
    [
      'the old name after a mapping',
      [policies(GOLD)],
      [policies(GOLD), mappings([GOLD, RED])],
      [policies(GOLD)],
      'policy',
    ],
    [
      'a mapping into the accepted one',
      [policies(SILVER), mappings([SILVER, GOLD])],
      [policies(GOLD)],
      [policies(GOLD)],
      'policy',
    ],
    [
      'a mapping when inhibited',
      [policies(GOLD), policyConstraints(undefined, 0)],
      [policies(GOLD), mappings([GOLD, RED])],
      [policies(RED)],
      'policy',
    ],
    [
      'a mapping to anyPolicy',
      [policies(GOLD), mappings([GOLD, ANY_POLICY])],
      [policies(GOLD)],
      [policies(GOLD)],
      'policy',
    ],
  ])('%s', async (_, caExts, subExts, leafExts, expected) => {
    expect(await verdict(twoBelow(caExts, subExts, leafExts), { anchors })).toBe(expected);
  });

  it.each([
    ['an unknown qualifier in a critical list', RED, true, 'criticalExtension'],
    ['an unknown qualifier in a list that is not critical', RED, false, 'valid'],
    ['a practice statement in a critical list', '1.3.6.1.5.5.7.2.1', true, 'valid'],
  ])('%s', async (_, type, critical, expected) => {
    const qualified = sequence(sequence(oid(GOLD), sequence(sequence(oid(type), utf8('x', 0x16)))));
    const exts = [extension('2.5.29.32', qualified, critical)];
    expect(await verdict(below({ exts }))).toBe(expected);
    expect(await verdict(below({}, { exts }))).toBe(expected);
  });

  it('are required after the skip count', async () => {
    expect(await verdict(twoBelow([policyConstraints(2)], [], []))).toBe('policy');
    expect(await verdict(twoBelow([policyConstraints(3)], [], []))).toBe('valid');
  });

  it('do not multiply when every one maps to every other', async () => {
    const ids = Array.from({ length: 16 }, (_, arc) => `${RED}.${arc}`);
    const exts = [policies(...ids), mappings(...ids.flatMap((from) => ids.map((to) => [from, to])))];
    const keys = [root, ...Array.from({ length: 9 }, () => new Key())];
    const chain = [
      leaf(keys[9], { exts: [policies(ids[0])] }),
      ...keys.slice(1).map((key, index) => certificate(key, keys[index], { exts })),
    ];
    expect(await validate(chain)).toMatchObject({ valid: true, policies: ids });
  });
});

describe('path building', () => {
  it('finds the way past dead ends, cross-certificates and loops', async () => {
    const good = [leaf(sub), certificate(sub, ca), caCertificate];
    const noise = [
      certificate(ca, sub),
      certificate(ca, new Key()),
      certificate(ca, root, { until: '2021-01-01' }),
      certificate(root),
      certificate(new Key('p256', { name: ca.name }), root),
    ];
    const result = await validate([good[0], ...noise, good[2], good[1]], {
      anchors: [certificate(new Key('p256', { name: root.name })), certificate(root)],
    });
    expect(result).toMatchObject({ valid: true, path: good.map((der) => new Uint8Array(der)) });
  });

  it('blames the leaf, and not a revoked namesake of its issuer', async () => {
    const namesake = certificate(new Key('p256', { name: ca.name }), root, { serial: 3 });
    const chain = [leaf(ca, { until: '2021-01-01' }), namesake, caCertificate];
    expect(await verdict(chain, { crls: [crl(root, [3]), crl(ca)] })).toBe('validity');
  });

  it('allows ten certificates and no more', async () => {
    const keys = [root, ...Array.from({ length: 10 }, () => new Key())];
    const cas = keys.slice(1).map((key, index) => certificate(key, keys[index]));
    expect(await verdict([leaf(keys[9]), ...cas])).toBe('valid');
    expect(await verdict([leaf(keys[10]), ...cas])).toBe('pathLength');
  });

  it('gives up on a mesh with no way out', async () => {
    const keys = Array.from({ length: 9 }, () => new Key());
    const mesh = keys.flatMap((key) => [root, ...keys].map((issuer) => certificate(key, issuer)));
    expect(await verdict([leaf(keys[0], { until: '2021-01-01' }), ...mesh])).toBe('budget');
  });
});
