import { describe, expect, it } from 'vitest';
import { integer, NULL, oid, sequence, tlv, utf8 } from '../../src/der/write.js';
import { TrustAnchor, validatePath } from '../../src/index.js';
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

const [root, ca, sub] = [new Key(), new Key(), new Key()];
const caCertificate = certificate(ca, root, { serial: 2 });
const at = new Date('2030-01-01');

function validate(
  [target, ...intermediates]: Buffer[],
  { anchors = [certificate(root)], crls = undefined } = {},
) {
  return validatePath(target, {
    anchors: anchors.map((der) => TrustAnchor.fromDer(der)),
    intermediates,
    crls,
    at,
  });
}

async function verdict(chain, options = {}) {
  const result = await validate(chain, options);
  return 'rule' in result ? result.rule : 'valid';
}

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
    ['that may not sign certificates', certificate(root, root, { ca: false }), 'anchor'],
  ])('%s', async (_, anchor, expected) => {
    expect(
      await verdict(below({}, { exts: [ext.altNames(names.dns('example.org'))] }), { anchors: [anchor] }),
    ).toBe(expected);
  });
});

describe('name constraints', () => {
  const { dns, email, uri, ip } = names;
  // Whether the name passes when the subtree is permitted, and when it is excluded.
  it.each([
    [dns('example.com'), dns('A.Example.COM'), true, false],
    [dns('example.com'), dns('example.com.'), true, false],
    [dns('example.com'), dns('badexample.com'), false, true],
    [dns('.example.com'), dns('example.com'), false, true],
    [dns('example.com'), dns('*.example.com'), true, false],
    [dns('hr.example.com'), dns('*.example.com'), false, false],
    [dns('example.com'), dns('evil.org\0.example.com'), false, false],
    [dns(''), dns('example.com'), true, false],
    [email('example.com'), email('a@EXAMPLE.com'), true, false],
    [email('example.com'), email('a@b.example.com'), false, true],
    [email('.example.com'), email('a@b.example.com'), true, false],
    [email('a@example.com'), email('b@example.com'), false, true],
    [email('example.com'), email('a@evil.org@example.com'), false, false],
    [uri('.example.com'), uri('https://u@a.example.com:8/x'), true, false],
    [uri('example.com'), uri('https://example.com@evil.org/'), false, true],
    [uri('example.com'), uri('urn:example.com'), false, false],
    [uri('example.com'), uri('https://192.0.2.1/'), false, false],
    [ip(10, 0, 0, 0, 255, 0, 0, 0), ip(10, 9, 8, 7), true, false],
    [ip(10, 0, 0, 0, 255, 0, 0, 0), ip(11, 0, 0, 0), false, true],
    [ip(10, 0, 0, 0, 255, 0, 0, 0), ip(...Array(16).fill(10)), false, true],
    [tlv(0x88, Buffer.of(42)), tlv(0x88, Buffer.of(43)), false, false],
    [dns('example.com'), email('a@example.org'), true, true],
  ])('case %#', async (subtree, name, ifPermitted, ifExcluded) => {
    const passes = async (constraint) =>
      (await verdict(below({ exts: [constraint] }, { exts: [ext.altNames(name)] }))) === 'valid';
    expect([await passes(ext.names([subtree])), await passes(ext.names([], [subtree]))]).toEqual([
      ifPermitted,
      ifExcluded,
    ]);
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

  it('allows ten certificates and no more', async () => {
    const keys = [root, ...Array.from({ length: 10 }, () => new Key())];
    const cas = keys.slice(1).map((key, index) => certificate(key, keys[index]));
    expect([await verdict([leaf(keys[9]), ...cas]), await verdict([leaf(keys[10]), ...cas])]).toEqual([
      'valid',
      'pathLength',
    ]);
  });

  it('gives up on a mesh with no way out', async () => {
    const keys = Array.from({ length: 9 }, () => new Key());
    const mesh = keys.flatMap((key) => [root, ...keys].map((issuer) => certificate(key, issuer)));
    expect(await verdict([leaf(keys[0], { until: '2021-01-01' }), ...mesh])).toBe('budget');
  });
});

describe('revocation', () => {
  const point = (url) => tlv(0xa0, tlv(0xa0, names.uri(url)));
  const scope = (...fields) => ({ exts: [extension('2.5.29.28', sequence(...fields), true)] });
  const yes = (tag) => tlv(tag, Buffer.of(0xff));
  const delta = { exts: [extension('2.5.29.27', integer(1), true)] };
  const chain = [
    leaf(ca, {
      serial: 7,
      exts: [extension('2.5.29.31', sequence(sequence(point('http://example.com/a'))))],
    }),
    caCertificate,
  ];

  it.each([
    ['a clean CRL', [crl(ca, [8])], { valid: true }],
    [
      'a matching distribution point',
      [crl(ca, [], scope(point('http://example.com/a'), yes(0x81)))],
      { valid: true },
    ],
    ['a listed serial number', [crl(ca), crl(ca, [7])], { rule: 'revoked' }],
    ['a revoked CA', [crl(ca), crl(root, [2])], { rule: 'revoked' }],
  ])('%s', async (_, crls, expected) => {
    expect(await validate(chain, { crls: [crl(root), ...crls] })).toMatchObject(expected);
  });

  it.each([
    ['none was given', []],
    ['was due to be replaced', [crl(ca, [], { until: '2029-01-01' })]],
    ['was not issued until', [crl(ca, [], { from: '2031-01-01' })]],
    ['signed by no key', [crl(new Key('p256', { name: ca.name }))]],
    ['another distribution point', [crl(ca, [], scope(point('http://example.com/b')))]],
    ['other kinds of certificate', [crl(ca, [], scope(yes(0x82)))]],
    ['only some reasons', [crl(ca, [], scope(tlv(0x83, Buffer.of(6, 0x40))))]],
    ['unknown critical extension', [crl(ca, [], { exts: [extension(RED, NULL, true)] })]],
    ['unknown critical extension', [crl(ca, [8], { entryExts: [extension(RED, NULL, true)] })]],
  ])('fails closed: %s', async (reason, crls) => {
    expect(await validate(chain, { crls: [crl(root), ...crls] })).toMatchObject({
      rule: 'revocationUnknown',
      reason: expect.stringContaining(reason),
    });
  });

  it("takes a CRL from an earlier key with the issuer's name, but not from one that may not sign CRLs", async () => {
    const rolled = new Key('p256', { name: ca.name });
    const crls = [crl(root), crl(ca)];
    expect(await verdict([leaf(rolled), certificate(rolled, ca), caCertificate], { crls })).toBe('valid');
    expect(await verdict(below({ usage: 0x04 }), { crls })).toBe('revocationUnknown');
  });

  it('lets no CA clear itself by certifying a key under the name of its own issuer', async () => {
    const impostor = new Key('p256', { name: root.name });
    expect(
      await verdict([leaf(impostor), certificate(impostor, ca), caCertificate], {
        crls: [crl(impostor), crl(ca)],
      }),
    ).toBe('revocationUnknown');
  });
});
