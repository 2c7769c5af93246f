import { createHash, X509Certificate } from 'node:crypto';
import { describe, expect, it } from 'vitest';
import { parseAnchor } from '../../src/core/anchor/anchor.js';
import { anchorForKey, wrapCertificate } from '../../src/core/anchor/build.js';
import { distrustExtensions } from '../../src/core/anchor/distrust.js';
import { PURPOSES } from '../../src/core/anchor/use-limits.js';
import { EXPORT_FORMATS, exportAnchors } from '../../src/core/exports/export.js';
import { select } from '../../src/core/exports/select.js';
import { standIn } from '../../src/core/exports/stand-in.js';
import { isPlaceholder, placeholder } from '../../src/core/formats/placeholder.js';
import { parseCertificate } from '../../src/core/x509/certificate.js';
import { extendedKeyUsage } from '../../src/core/x509/extensions.js';
import { formatGeneralName, parseSubtree } from '../../src/core/x509/general-name.js';
import { nameConstraints, permittedSubtrees } from '../../src/core/x509/name-constraints.js';
import { parseName } from '../../src/core/x509/name-string.js';
import { parsePublicKey } from '../../src/core/x509/public-key.js';
import {
  certificate,
  ext,
  extension,
  info,
  Key,
  named,
  names,
  pem,
  RED,
  subtrees,
  tbsAnchor,
} from '../support/pki.js';
import { splitTrust } from '../../src/core/anchor/trust.js';

const key = new Key();
const [WEB, MAIL] = ['serverAuth', 'emailProtection'].map((name) => PURPOSES.get(name));
const partner = nameConstraints([parseSubtree('dns:partner.example')], []);
const wrapped = (additions, fields = {}) =>
  wrapCertificate(parseCertificate(certificate(key, key, fields)), additions);
const notCorp = nameConstraints([], [parseSubtree('dns:corp.example')]);
const dotted = { exts: [ext.names([], [names.dns('corp.example.')])] };
const requirement = { policies: [RED], flags: ['requireExplicitPolicy'] };
const options = (format, more = {}) => ({ format, dropConstraints: false, password: 'changeit', ...more });

function exportedAs(anchor, more, format = 'pem-bundle') {
  const { certificate: chosen } = select(anchor, options(format, more));
  if (!chosen) return 'nothing';
  return anchor.certificate?.der.equals(chosen.der) ? 'itself' : 'stand-in';
}

describe.each([
  // The anchor; then what PEM gets by default, with --embed-constraints, and with --drop-constraints.
  ['only a title', wrapped({ title: 'T' }), 'itself', 'itself', 'itself'],
  ['a name limit', wrapped({ names: partner }), 'nothing', 'stand-in', 'itself'],
  ['a path length', wrapped({ pathLength: 0 }), 'nothing', 'stand-in', 'itself'],
  ['its own path length again', wrapped({ pathLength: 0 }, { pathLength: 0 }), 'itself', 'itself', 'itself'],
  ['only a name and a key', parseAnchor(named(key)), 'nothing', 'stand-in', 'nothing'],
  ['an unsigned certificate', parseAnchor(tbsAnchor(key)), 'nothing', 'stand-in', 'nothing'],
  ['only a key', parseAnchor(info(key)), 'nothing', 'nothing', 'nothing'],
  ['a policy', wrapped(requirement), 'nothing', 'nothing', 'itself'],
  ['a policy and a name limit', wrapped({ ...requirement, names: partner }), 'nothing', 'nothing', 'itself'],
  [
    "a name limit, and its certificate's required policy",
    wrapped({ names: partner }, { exts: [ext.policyConstraints(0)] }),
    'nothing',
    'nothing',
    'itself',
  ],
  [
    'a distrust date',
    wrapped({ distrustAfter: new Date(0), names: partner }),
    'nothing',
    'nothing',
    'itself',
  ],
  [
    'an exclusion that OpenSSL passes over',
    parseAnchor(certificate(key, key, dotted)),
    'nothing',
    'stand-in',
    'itself',
  ],
  [
    'an exclusion that OpenSSL passes over in any spelling',
    parseAnchor(certificate(key, key, { exts: [ext.names([], [names.email('')])] })),
    'nothing',
    'nothing',
    'itself',
  ],
  [
    'that exclusion, and the same added plainly',
    wrapped({ names: notCorp }, dotted),
    'nothing',
    'stand-in',
    'itself',
  ],
  ['a purpose', wrapped({ purposes: [MAIL] }), 'nothing', 'nothing', 'itself'],
  [
    'an unknown extension',
    wrapped({ extensions: new Map([[RED, { critical: false, value: Buffer.of(5, 0) }]]) }),
    'nothing',
    'nothing',
    'itself',
  ],
  [
    'an unsigned certificate with an unknown limit',
    parseAnchor(tbsAnchor(key, { exts: [extension(RED, Buffer.of(5, 0), true)] })),
    'nothing',
    'nothing',
    'nothing',
  ],
])('an anchor with %s', (_, anchor, byDefault, embedding, dropping) => {
  it(`gives ${byDefault}; embedding gives ${embedding}; dropping gives ${dropping}`, () => {
    expect(exportedAs(anchor, {})).toBe(byDefault);
    expect(exportedAs(anchor, { embedConstraints: true })).toBe(embedding);
    expect(exportedAs(anchor, { dropConstraints: true })).toBe(dropping);
    expect(exportedAs(anchor, { embedConstraints: true }, 'pkcs12')).toBe(byDefault);
  });
});

it.each([
  ['its purpose', {}, { purpose: MAIL }, 'itself'],
  ['another purpose', {}, { purpose: WEB }, 'nothing'],
  ['another purpose, dropping limits', {}, { purpose: WEB, dropConstraints: true }, 'nothing'],
  ['its purpose, if it has a name limit too', { names: partner }, { purpose: MAIL }, 'nothing'],
  [
    'its purpose, embedding that limit',
    { names: partner },
    { purpose: MAIL, embedConstraints: true },
    'stand-in',
  ],
  ['its purpose, if it has a distrust date', { distrustAfter: new Date(0) }, { purpose: MAIL }, 'nothing'],
])('exports a root for mail, when asked for %s', (_, additions, flags, expected) => {
  expect(exportedAs(wrapped({ purposes: [MAIL], ...additions }), flags)).toBe(expected);
});

it.each(EXPORT_FORMATS)('keeps a distrust record out of %s, whatever the flags', async (format) => {
  const record = anchorForKey(parseName('CN=Bad'), parsePublicKey(key.spki), {
    extensions: distrustExtensions('byApex'),
  });
  const everything = options(format, { dropConstraints: true, embedConstraints: true, purpose: WEB });
  expect(await exportAnchors(splitTrust([record]), everything)).toEqual(
    await exportAnchors(splitTrust([]), everything),
  );
});

it('warns of a path length for Java alone', () => {
  const root = parseAnchor(certificate(key, key, { pathLength: 1 }));
  expect(select(root, options('pkcs12'))).toMatchObject({ warning: expect.stringContaining('path length') });
  expect(select(root, options('pem-bundle'))).not.toHaveProperty('warning');
});

it('warns of a constraint that cannot be read', () => {
  const root = parseAnchor(certificate(key, key, { exts: [ext.names([], [names.dns('*.corp.example')])] }));
  expect(select(root, options('pem-bundle'))).toMatchObject({
    warning: expect.stringContaining('dns:*.corp.example'),
  });
});

describe('a stand-in', () => {
  const secret = names.dns('secret.partner.example');

  it("has the root's own limits as well, even where the anchor overrides them", () => {
    const exts = [ext.names([], [secret]), ext.purposes(WEB)];
    const cert = certificate(key, key, { exts, pathLength: 1, until: '2040-01-01', serial: 77 });
    const anchor = named(key, { cert, names: subtrees([names.dns('partner.example')]), pathLength: 4 });
    const { limits, pathLength, tbs, extensions } = parseAnchor(standIn(parseAnchor(anchor)));
    expect(limits.names.permitted.get('dns').map(formatGeneralName)).toEqual(['dns:partner.example']);
    expect(limits.names.excluded.map(formatGeneralName)).toEqual(['dns:secret.partner.example']);
    expect(pathLength).toBe(1);
    expect(extendedKeyUsage(extensions)).toEqual([WEB]);
    expect(tbs).toMatchObject({ notAfter: new Date('2040-01-01'), serialNumber: Buffer.of(2, 1, 77) });
  });

  it('spells its limits plainly, and excludes the family of addresses that is not permitted', () => {
    const permitted = [names.dns('Partner.example.'), names.ip(10, 0, 0, 1, 255, 0, 0, 0)];
    const excluded = [names.email('@Partner.example'), names.email('Jo@B.example')];
    const { limits } = parseAnchor(
      standIn(parseAnchor(named(key, { names: subtrees(permitted, excluded) }))),
    );
    expect(permittedSubtrees(limits.names).map(formatGeneralName)).toEqual([
      'dns:partner.example',
      'ip:10.0.0.0/8',
    ]);
    expect(limits.names.excluded.map(formatGeneralName)).toEqual([
      'email:partner.example',
      'email:Jo@b.example',
      formatGeneralName(parseSubtree('ip:::/0')),
    ]);
  });

  it.each([
    [[], [], 'stand-in.invalid'],
    [['.a.example'], [], 'stand-in.invalid.a.example'],
    [['a.example', 'b.example'], ['.a.example'], 'stand-in.invalid.b.example'],
    [['a.example'], ['.a.example'], 'stand-in.invalid'],
  ])('keeps its own name inside its limits where it can: %j less %j', (permitted, excluded, name) => {
    const [some, others] = [permitted, excluded].map((hosts) =>
      hosts.map((host) => parseSubtree(`dns:${host}`)),
    );
    const der = standIn(wrapped({ names: nameConstraints(some, others), pathLength: 0 }));
    expect(new X509Certificate(der).subjectAltName).toBe(`DNS:${name}`);
  });

  it('does not make a CA of a certificate that is none', () => {
    expect(() => standIn(wrapped({ names: partner }, { ca: false }))).toThrow('may not sign certificates');
    expect(new X509Certificate(standIn(wrapped({ names: partner }))).ca).toBe(true);
  });
});

describe('the placeholder', () => {
  it('is all that a PEM bundle with no anchor holds', async () => {
    expect((await exportAnchors(splitTrust([]), options('pem-bundle'))).content).toEqual(
      Buffer.from(pem(placeholder())),
    );
    expect(isPlaceholder(placeholder())).toBe(true);
    expect(isPlaceholder(certificate(key))).toBe(false);
  });

  it('has expired, is no CA, and has a key that came from a hash', () => {
    const { ca, validTo, publicKey } = new X509Certificate(placeholder());
    expect({ ca, validTo }).toEqual({ ca: false, validTo: 'Jan  2 00:00:00 2000 GMT' });
    expect(publicKey.export({ format: 'jwk' }).x).toBe(
      createHash('sha256').update('tamp-hsm').digest('base64url'),
    );
  });

  it('keeps the bytes by which readers know it', () => {
    expect(createHash('sha256').update(placeholder()).digest('hex')).toBe(
      '8fda3fb25d79a75d5e7f7a3b4055c852b5ac972eaff37fa7fc1f1e92d31d4a24',
    );
  });
});
