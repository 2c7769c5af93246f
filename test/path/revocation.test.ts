import { describe, expect, it } from 'vitest';
import { integer, NULL, sequence, tlv } from '../../src/core/der/write.js';
import { certificate, crl, extension, Key, leaf, names, RED } from '../support/pki.js';
import { ca, caCertificate, root, validate, verdict } from './support.js';

const SERIAL = 7;
const point = (url) => tlv(0xa0, tlv(0xa0, names.uri(url)));
const points = (...fields) => extension('2.5.29.31', sequence(sequence(...fields)));
const scope = (...fields) => ({ exts: [extension('2.5.29.28', sequence(...fields), true)] });
const [ONLY_USERS, ONLY_CAS, INDIRECT] = [0x81, 0x82, 0x84].map((tag) => tlv(tag, Buffer.of(0xff)));
function onlyReasons(...bits) {
  const flags = bits.reduce((all, bit) => all | (0x8000 >> bit), 0);
  return tlv(0x83, Buffer.of(7, flags >> 8, flags & 0xff));
}
const [held, released] = [6, 8].map((code) => [SERIAL, extension('2.5.29.21', integer(code, 0x0a))]);
const later = { number: 2, from: '2022-01-01' };
const deltaOn = (base, fields = {}) => ({
  ...later,
  exts: [extension('2.5.29.27', integer(base), true)],
  ...fields,
});

const target = leaf(ca, { serial: SERIAL, exts: [points(point('http://example.com/a'))] });
const rootCrl = crl(root);
const status = (crls, ...others) => verdict([target, caCertificate, ...others], { crls: [rootCrl, ...crls] });

describe('full CRLs', () => {
  it.each([
    ['a clean CRL', [crl(ca, [8])], 'valid'],
    [
      'a matching distribution point',
      [crl(ca, [], scope(point('http://example.com/a'), ONLY_USERS))],
      'valid',
    ],
    ['a listed serial number', [crl(ca), crl(ca, [SERIAL])], 'revoked'],
    ['a revocation that a newer CRL omits', [crl(ca, [SERIAL]), crl(ca, [], later)], 'revoked'],
    ['a revoked CA', [crl(ca), crl(root, [2])], 'revoked'],
    [
      'two CRLs that share the reasons',
      [crl(ca, [], scope(onlyReasons(1, 2))), crl(ca, [], scope(onlyReasons(3, 4, 5, 6, 7, 8)))],
      'valid',
    ],
  ])('%s', async (_, crls, expected) => {
    expect(await status(crls)).toBe(expected);
  });

  it.each([
    ['none was given', []],
    ['was due to be replaced', [crl(ca, [], { until: '2029-01-01' })]],
    ['was not issued until', [crl(ca, [], { from: '2031-01-01' })]],
    ['signed by no key', [crl(new Key('p256', { name: ca.name }))]],
    ['another distribution point', [crl(ca, [], scope(point('http://example.com/b')))]],
    ['other kinds of certificate', [crl(ca, [], scope(ONLY_CAS))]],
    ['only some reasons', [crl(ca, [], scope(onlyReasons(1)))]],
    ['needs its full CRL', [crl(ca, [], deltaOn(1))]],
    ['unknown critical extension', [crl(ca, [], { exts: [extension(RED, NULL, true)] })]],
    ['unknown critical extension', [crl(ca, [[8, extension(RED, NULL, true)]])]],
  ])('fails closed: %s', async (reason, crls) => {
    expect(await validate([target, caCertificate], { crls: [rootCrl, ...crls] })).toMatchObject({
      rule: 'revocationUnknown',
      reason: expect.stringContaining(reason),
    });
  });

  it.each([
    ['expired ones', [], '2022-01-01'],
    ['ones that are still current', [], '2099-01-01'],
    ['ones with a hold that has been lifted', [held], '2022-01-01'],
  ])('finds the newest among hundreds of %s', async (_, entries, until) => {
    const old = Array.from({ length: 300 }, (__, number) => crl(ca, entries, { number, until }));
    expect(await status([...old, crl(ca, [], { ...later, number: 300 })])).toBe('valid');
  });
});

describe('holds and delta CRLs', () => {
  const expired = { until: '2022-01-01' };
  const announcing = {
    ...expired,
    exts: [extension('2.5.29.46', sequence(sequence(point('http://example.com/d'))))],
  };
  it.each([
    ['a hold', [crl(ca, [held])], 'revoked'],
    ['a hold that a newer CRL lifts', [crl(ca, [held]), crl(ca, [], later)], 'valid'],
    ['a hold that an older CRL lacks', [crl(ca), crl(ca, [held], later)], 'revoked'],
    [
      'a hold that only a forged CRL lifts',
      [crl(ca, [held]), crl(new Key('p256', { name: ca.name }), [], later)],
      'revoked',
    ],
    [
      'a hold that a CRL for other reasons omits',
      [crl(ca, [held]), crl(ca, [], { ...later, ...scope(onlyReasons(1)) })],
      'revoked',
    ],
    ['a hold that a delta lifts', [crl(ca, [held]), crl(ca, [released], deltaOn(1))], 'valid'],
    ['a hold that a delta leaves', [crl(ca, [held]), crl(ca, [], deltaOn(1))], 'revoked'],
    [
      'a hold that an expired delta lifts',
      [crl(ca, [held]), crl(ca, [released], deltaOn(1, { until: '2023-01-01' }))],
      'revoked',
    ],
    ['a revocation that a delta would lift', [crl(ca, [SERIAL]), crl(ca, [released], deltaOn(1))], 'revoked'],
    ['a revocation in a delta', [crl(ca), crl(ca, [SERIAL], deltaOn(1))], 'revoked'],
    ['a clean delta', [crl(ca), crl(ca, [8], deltaOn(1))], 'valid'],
    [
      'a delta on a later CRL than was given',
      [crl(ca), crl(ca, [], deltaOn(5, { number: 6 }))],
      'revocationUnknown',
    ],
    [
      'an expired CRL with the delta that it announces',
      [crl(ca, [], announcing), crl(ca, [], deltaOn(1))],
      'valid',
    ],
    ['an expired CRL without that delta', [crl(ca, [], announcing)], 'revocationUnknown'],
  ])('%s', async (_, crls, expected) => {
    expect(await status(crls)).toBe(expected);
  });
});

describe("a CRL's signer", () => {
  const second = new Key('p256', { name: ca.name });
  const crlKey = certificate(second, root, { ca: false, usage: 0x02, serial: 3 });

  it.each([
    ['rollover key', certificate(second, ca, { serial: 3 })],
    ['separate CRL key', crlKey],
  ])("may be the CA's %s, whose revocation no older CRL outweighs", async (_, signer) => {
    expect(await status([crl(ca), crl(second, [SERIAL], later)], signer)).toBe('revoked');
    expect(await status([crl(ca, [held]), crl(second, [], later)], signer)).toBe('valid');
  });

  it('leaves the status unknown if it lists the certificate, and its own certificate is missing', async () => {
    expect(await status([crl(ca), crl(second, [SERIAL], later)])).toBe('revocationUnknown');
  });

  it('must be valid itself, and allowed to sign CRLs', async () => {
    expect(await status([crl(second)], crlKey)).toBe('valid');
    expect(await status([crl(second), crl(root, [3], later)], crlKey)).toBe('revocationUnknown');
    expect(await status([crl(second)], certificate(second, root, { ca: false }))).toBe('revocationUnknown');
    expect(
      await verdict([target, certificate(ca, root, { usage: 0x04 })], { crls: [rootCrl, crl(ca)] }),
    ).toBe('revocationUnknown');
  });

  it('may be an earlier key on the path', async () => {
    expect(
      await verdict([leaf(second), certificate(second, ca), caCertificate], { crls: [rootCrl, crl(ca)] }),
    ).toBe('valid');
  });

  it('cannot clear its own certificate', async () => {
    expect(await status([crl(second)], certificate(second, ca))).toBe('revocationUnknown');
  });

  it("cannot get the CA's name from another CA, or from another anchor", async () => {
    const other = new Key();
    const chain = [target, caCertificate, certificate(second, other)];
    const crls = [rootCrl, crl(other), crl(second)];
    expect(await verdict([...chain, certificate(other, root)], { crls })).toBe('revocationUnknown');
    expect(await verdict(chain, { crls, anchors: [certificate(root), certificate(other)] })).toBe(
      'revocationUnknown',
    );
  });

  it('cannot be certified by a CA under the name of its own issuer, to clear that CA', async () => {
    const impostor = new Key('p256', { name: root.name });
    const chain = [leaf(impostor), certificate(impostor, ca), caCertificate];
    expect(await verdict(chain, { crls: [crl(impostor), crl(ca)] })).toBe('revocationUnknown');
  });
});

describe('indirect CRLs', () => {
  const office = new Key();
  const signer = certificate(office, root, { ca: false, usage: 0x02, serial: 4 });
  const delegating = leaf(ca, { serial: SERIAL, exts: [points(tlv(0xa2, names.dn(office.name)))] });
  const fromCa = extension('2.5.29.29', sequence(names.dn(ca.name)), true);
  it.each([
    ['a clean one', delegating, crl(office, [], scope(INDIRECT)), 'valid'],
    ["the number under the CRL's own issuer", delegating, crl(office, [SERIAL], scope(INDIRECT)), 'valid'],
    [
      "the number under the certificate's issuer",
      delegating,
      crl(office, [[SERIAL, fromCa]], scope(INDIRECT)),
      'revoked',
    ],
    [
      'that issuer named in an earlier entry',
      delegating,
      crl(office, [[5, fromCa], SERIAL], scope(INDIRECT)),
      'revoked',
    ],
    ['one that does not say that it is indirect', delegating, crl(office), 'revocationUnknown'],
    ['one that the certificate does not name', target, crl(office, [], scope(INDIRECT)), 'revocationUnknown'],
  ])('%s', async (_, subject, list, expected) => {
    expect(await verdict([subject, caCertificate, signer], { crls: [rootCrl, list] })).toBe(expected);
  });
});
