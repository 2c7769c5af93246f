import { describe, expect, it } from 'vitest';
import { parseAnchor } from '../../src/core/anchor/anchor.js';
import { distrustExtensions } from '../../src/core/anchor/distrust.js';
import { bitString, oid, sequence } from '../../src/core/der/write.js';
import { TrustAnchor } from '../../src/index.js';
import { findPath } from '../../src/core/path/search.js';
import { parseCertificate } from '../../src/core/x509/certificate.js';
import { whyUnusableInPaths } from '../../src/core/x509/host-signature.js';
import { parsePublicKey } from '../../src/core/x509/public-key.js';
import { verifyOnHost } from '../../src/core/x509/signature.js';
import { provisioned } from '../support/fixtures.js';
import {
  certificate,
  controls,
  crl,
  ext,
  extension,
  GOLD,
  info,
  Key,
  leaf,
  named,
  names,
  subtrees,
} from '../support/pki.js';
import { at, ca, caCertificate, root, rootCertificate, validate, verdict } from './support.js';
import { splitTrust } from '../../src/core/anchor/trust.js';

const { dns, ip } = names;
const [SERVER, CLIENT, ANY] = ['1.3.6.1.5.5.7.3.1', '1.3.6.1.5.5.7.3.2', '2.5.29.37.0'];
const limited = (limits) => TrustAnchor.fromCertificate(rootCertificate, limits).toDer();

/** As the store searches for the path of a request's signer. */
function signerVerdict([target, ...candidates], anchors) {
  const outcome = findPath({
    targets: [parseCertificate(target)],
    candidates: candidates.map(parseCertificate),
    trust: splitTrust(anchors.map((der) => parseAnchor(Buffer.from(der)))),
    at,
    verifier: verifyOnHost,
  });
  return 'rule' in outcome ? outcome.rule : 'valid';
}

describe('a host', () => {
  const LOOPBACK6 = ip(...Array(15).fill(0), 1);
  it.each([
    ['WWW.Example.com.', 'is', dns('www.example.COM')],
    ['a.example.com', 'is', dns('*.example.com')],
    ['bücher.example', 'is', dns('xn--bcher-kva.example')],
    ['192.0.2.1', 'is', ip(192, 0, 2, 1)],
    ['0:0:0:0:0:0:0:1', 'is', LOOPBACK6],
    ['[::1]', 'is', LOOPBACK6],
    ['::ffff:192.0.2.1', 'is', ip(...Array(10).fill(0), 255, 255, 192, 0, 2, 1)],
    ['example.com', 'is not', dns('*.example.com')],
    ['a.b.example.com', 'is not', dns('*.example.com')],
    ['*.example.com', 'is not', dns('*.example.com')],
    ['www.example.com', 'is not', dns('w*.example.com')],
    ['example.com', 'is not', dns('*.com')],
    ['192.0.2.1', 'is not', dns('192.0.2.1')],
    ['192.0.2.1.', 'is not', dns('*.0.2.1')],
    ['example.com', 'is not', names.uri('example.com')],
  ])('%s %s matched by its alternative name', async (host, answer, name) => {
    expect(await verdict([leaf(root, { exts: [ext.altNames(name)] })], { host })).toBe(
      answer === 'is' ? 'valid' : 'host',
    );
  });

  it('is never matched by a common name', async () => {
    const subject = TrustAnchor.fromName('CN=example.com', root.spki).caNameDer;
    expect(await verdict([leaf(root, { subject })], { host: 'example.com' })).toBe('host');
  });
});

describe('the purpose serverAuth', () => {
  const only = (purpose) => ({ exts: purpose ? [ext.purposes(purpose)] : [] });
  it.each([
    ['passes where none is named', {}, 'valid'],
    ['passes where all name it', { anchor: SERVER, ca: SERVER, leaf: SERVER }, 'valid'],
    ['passes anyExtendedKeyUsage', { ca: ANY, leaf: ANY }, 'valid'],
    ['fails on the leaf', { leaf: CLIENT }, 'purpose'],
    ['fails on an intermediate', { ca: CLIENT, leaf: SERVER }, 'purpose'],
    ["fails on the anchor's certificate", { anchor: CLIENT, leaf: SERVER }, 'purpose'],
  ])('%s', async (_, purposes: Record<string, string>, expected) => {
    const chain = [leaf(ca, only(purposes.leaf)), certificate(ca, root, only(purposes.ca))];
    const anchors = [certificate(root, root, only(purposes.anchor))];
    expect(await verdict(chain, { anchors, purpose: 'serverAuth' })).toBe(expected);
    expect(await verdict(chain, { anchors })).toBe('valid');
  });

  it("processes a CA's critical purposes, which nothing else does", async () => {
    const chain = [
      leaf(ca),
      certificate(ca, root, { exts: [extension('2.5.29.37', sequence(oid(SERVER)), true)] }),
    ];
    expect(await verdict(chain, { purpose: 'serverAuth' })).toBe('valid');
    expect(await verdict(chain)).toBe('criticalExtension');
  });
});

describe("an anchor's added limits", () => {
  it.each([
    ['emailProtection', 'valid'],
    [GOLD, 'valid'],
    ['serverAuth', 'purpose'],
    [undefined, 'purpose'],
  ])('with purposes, asking for %s gives %s', async (purpose, expected) => {
    expect(
      await verdict([leaf(root)], { anchors: [limited({ purposes: ['emailProtection', GOLD] })], purpose }),
    ).toBe(expected);
  });

  it.each([
    ['a leaf from that second', [leaf(root, { from: '2024-06-30' })], 'valid'],
    ['a later leaf', [leaf(root, { from: '2024-06-30T00:00:01Z' })], 'distrustAfter'],
    ['a later leaf of an earlier CA', [leaf(ca, { from: '2025-01-01' }), caCertificate], 'distrustAfter'],
    [
      'a backdated leaf of a later CA',
      [leaf(ca), certificate(ca, root, { from: '2025-01-01' })],
      'distrustAfter',
    ],
  ])('with a distrust date, %s', async (_, chain, expected) => {
    expect(await verdict(chain, { anchors: [limited({ distrustAfter: new Date('2024-06-30') })] })).toBe(
      expected,
    );
  });

  it.each([{ purposes: ['codeSigning'] }, { distrustAfter: new Date('2090-01-01') }])(
    '%j let it certify no TAMP signer',
    (limits) => {
      expect(signerVerdict([leaf(root)], [limited(limits)])).toBe('anchor');
    },
  );
});

function record(key, limits = {}) {
  const [[type, { value }]] = distrustExtensions('byApex');
  return info(key, { path: controls(key.name, limits), exts: [extension(type, value, true)] });
}

describe('a distrust record', () => {
  const server = new Key();
  const chain = [leaf(ca, {}, server), caCertificate];

  it.each([
    ['the leaf', server],
    ['an intermediate', ca],
    ['the anchor', root],
  ])('bars the key of %s, for applications and for TAMP signers', async (_, key) => {
    const anchors = [rootCertificate, record(key)];
    expect(await verdict(chain, { anchors })).toBe('distrusted');
    expect(signerVerdict(chain, anchors)).toBe('distrusted');
  });

  it('starts no path, and pins nothing', async () => {
    const anchors = [record(root)];
    expect(await verdict(chain, { anchors })).toBe('distrusted');
    expect(await verdict([rootCertificate], { anchors })).toBe('distrusted');
  });

  it('leaves a path without its key alone', async () => {
    const old = new Key();
    const crossed = [...chain, certificate(ca, old), certificate(old, root)];
    expect(await verdict(crossed, { anchors: [rootCertificate, record(old)] })).toBe('valid');
  });

  it("bars a CRL's signer", async () => {
    const signer = new Key('p256', { name: ca.name });
    const given = [...chain, certificate(signer, root, { ca: false, usage: 0x02 })];
    const crls = [crl(root), crl(signer)];
    expect(await verdict(given, { crls })).toBe('valid');
    expect(await verdict(given, { crls, anchors: [rootCertificate, record(signer)] })).toBe(
      'revocationUnknown',
    );
  });

  it("binds only under anchors within its manager's limits", async () => {
    const within = (domain) => ({ names: subtrees([dns(domain)]) });
    const under = (anchor) => verdict(chain, { anchors: [anchor, record(ca, within('partner.example'))] });
    expect(await under(named(root, within('eu.partner.example')))).toBe('distrusted');
    expect(await under(named(root, within('bank.example')))).toBe('valid');
    expect(await under(rootCertificate)).toBe('valid');
  });
});

describe('a certificate that is itself an anchor', () => {
  const key = new Key();
  const fields = {
    ca: false,
    until: '2040-01-01',
    exts: [ext.altNames(dns('a.test')), ext.purposes(SERVER)],
  };
  const pinned = certificate(key, key, fields);
  const anchors = [pinned];

  it('is valid without being a CA, and without a CRL', async () => {
    const result = await validate([pinned], { anchors, host: 'a.test', purpose: 'serverAuth', crls: [] });
    expect(result).toMatchObject({ valid: true, path: [new Uint8Array(pinned)] });
  });

  it.each([
    ['host', { host: 'b.test' }],
    ['purpose', { purpose: 'clientAuth' }],
    ['validity', { at: new Date('2041-01-01') }],
    ['nameConstraints', { anchors: [named(key, { cert: pinned, names: subtrees([dns('b.test')]) })] }],
  ])('is still held to the rule %s', async (rule, options) => {
    expect(await verdict([pinned], { anchors, ...options })).toBe(rule);
  });

  it('vouches for no other certificate of its key', async () => {
    expect(await verdict([certificate(key, key, { ...fields, serial: 2 })], { anchors })).toBe('anchor');
  });

  it('must be self-signed', async () => {
    const issued = leaf(ca);
    expect(await validate([issued], { anchors: [issued] })).toMatchObject({
      reason: expect.stringContaining('self-signed'),
    });
  });
});

describe('algorithms that only the host has', () => {
  const hasMlDsa =
    Number.parseFloat(process.versions.openssl) >= 3.5 && Number.parseInt(process.versions.node) >= 24;
  it.each(['brainpool', 'brainpool512', 'ed448', ...(hasMlDsa ? ['mlDsa'] : [])])(
    '%s verifies a path, but no TAMP signer',
    async (kind) => {
      const key = new Key(kind);
      const anchors = [certificate(key)];
      expect(await verdict([leaf(key)], { anchors, crls: [crl(key)] })).toBe('valid');
      expect(await verdict([leaf(new Key(kind, { name: key.name }))], { anchors })).toBe('signature');
      expect(signerVerdict([leaf(key)], anchors)).toBe('algorithm');
    },
  );

  it.each([
    ['a curve that is not listed', new Key('secp256k1').spki, 'the curve'],
    [
      'an Ed448 key for which anyone can sign',
      sequence(sequence(oid('1.3.101.113')), bitString(Buffer.alloc(57))),
      'malformed',
    ],
    [
      'an ML-DSA key cut short',
      sequence(sequence(oid('2.16.840.1.101.3.4.3.17')), bitString(Buffer.alloc(9))),
      'ML-DSA-44',
    ],
  ])('%s is unusable', (_, spki, reason) => {
    expect(whyUnusableInPaths(parsePublicKey(spki))).toContain(reason);
  });
});

it('`verify` takes a host and a purpose', async () => {
  const rig = await provisioned({ anchors: [rootCertificate] });
  const file = rig.file(leaf(root, { exts: [ext.altNames(dns('a.test')), ext.purposes(SERVER)] }));
  const verify = (...flags) => rig.cli(['verify', file, ...flags]);
  expect(await verify('--host', 'a.test', '--purpose', 'serverAuth')).toMatchObject({ code: 0 });
  expect(await verify('--host', 'b.test')).toMatchObject({
    code: 1,
    stdout: expect.stringContaining('(host)'),
  });
  expect(await verify('--purpose', 'clientAuth')).toMatchObject({
    code: 1,
    stdout: expect.stringContaining('(purpose)'),
  });
  expect(await verify('--purpose', 'web')).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('--purpose'),
  });
});
