import { describe, expect, it } from 'vitest';
import { parseAnchor } from '../../src/core/anchor/anchor.js';
import { integer, octets, oid, sequence, tlv } from '../../src/core/der/write.js';
import { TrustAnchor } from '../../src/index.js';
import { ca, root, verdict } from '../path/support.js';
import { openStore } from '../support/fixtures.js';
import {
  certificate,
  controls,
  ext,
  extension,
  info,
  leaf,
  named,
  names,
  RED,
  signedBy,
  subtrees,
  tbs,
} from '../support/pki.js';
import { add, update } from '../support/tamp.js';

const { dns, email, uri, ip } = names;

/** The root, signed after some of its bytes have been replaced by as many others. */
function edited(from, to, encoding: BufferEncoding = 'hex') {
  const body = tbs(root);
  const at = body.indexOf(from, 0, encoding);
  if (at < 0) throw new Error(`the root has no ${from}`);
  body.write(to, at, encoding);
  return signedBy(root, body);
}

const withName = (name, issuer = root) => leaf(issuer, { exts: [ext.altNames(name)] });
const constrained = (value) => certificate(root, root, { exts: [extension('2.5.29.30', value, true)] });
const ODD_CRITICAL = edited('0101ff04', '01010104');

describe('an odd encoding', () => {
  it.each([
    ['cA as 01', edited('30030101ff', '3003010101')],
    ['critical as 01', ODD_CRITICAL],
    ['a padding bit in the key usage', edited('03020186', '03020187')],
  ])('is taken byte for byte: %s', async (_, der) => {
    expect(TrustAnchor.fromCertificate(der).toDer()).toEqual(new Uint8Array(der));
    expect(await verdict([leaf(root), der], { anchors: [der] })).toBe('valid');
    expect(await verdict([leaf(root)], { anchors: [named(root, { cert: der })] })).toBe('valid');
  });

  it('passes through an update, and comes back in the reply', async () => {
    const store = await openStore();
    expect((await store.send(update(1, [add(ODD_CRITICAL)]))).anchors).toContainEqual(ODD_CRITICAL);
  });

  it.each([
    ['a critical flag', sequence(oid(RED), tlv(0x01, Buffer.of(1)), octets(integer(1)))],
    ['basic constraints', extension('2.5.29.19', Buffer.from('3003010101', 'hex'))],
  ])("is refused in a TrustAnchorInfo's own fields: %s", (_, own) => {
    expect(() => parseAnchor(info(root, { exts: [own] }))).toThrow('not DER');
  });

  it.each([
    ['its validity', edited('200101000000Z', '201301000000Z', 'latin1')],
    ['its issuer', edited('Example', '\xffxample', 'latin1')],
    ['the keyUsage extension', edited('03020186', '03020986')],
  ])('that cannot be read names %s', (field, der) => {
    expect(() => TrustAnchor.fromCertificate(der)).toThrow(field);
  });
});

describe('a constraint that cannot be read', () => {
  const ODD = [
    [
      'a URI with a scheme',
      subtrees([uri('spiffe://example.com'), uri('example.com')]),
      uri('spiffe://example.com/a'),
    ],
    ['an empty IP subtree', subtrees([], [ip()]), ip(10, 0, 0, 1)],
    ['a mask with a hole', subtrees([], [ip(10, 0, 0, 0, 255, 0, 255, 0)]), ip(11, 0, 0, 1)],
    ['a wildcard', subtrees([], [dns('*.example.com')]), dns('example.org')],
    ['a domain that is not ASCII', subtrees([dns('bücher.example')]), dns('example.org')],
    ['a maximum', sequence(tlv(0xa0, sequence(dns('example.org'), integer(1, 0x81)))), dns('example.org')],
  ] as const;

  it.each(ODD)('bars its form and no other, with limits added too: %s', async (_, value, name) => {
    const plain = constrained(value);
    const added = { nameConstraints: subtrees([], [email('corp.example')]) };
    for (const anchor of [plain, TrustAnchor.fromCertificate(plain, added).toDer()]) {
      expect(await verdict([withName(name)], { anchors: [anchor] })).toBe('nameConstraints');
      expect(await verdict([withName(email('a@example.org'))], { anchors: [anchor] })).toBe('valid');
    }
  });

  it.each(ODD)('is refused in path controls, and in an intermediate: %s', async (_, value) => {
    expect(() => parseAnchor(info(root, { path: controls(root.name, { names: value }) }))).toThrow(
      'the subtree',
    );
    const intermediate = certificate(ca, root, { exts: [extension('2.5.29.30', value, true)] });
    expect(await verdict([leaf(ca), intermediate])).toBe('malformed');
  });
});
