import * as fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { readDer } from '../../src/core/der/check.js';
import { oid, sequence, tlv, utf8 } from '../../src/core/der/write.js';
import { readGeneralName } from '../../src/core/x509/general-name.js';
import {
  ignoredExclusion,
  nameViolation,
  narrowNames,
  permittedSubtrees,
  readIssuedNameConstraints,
} from '../../src/core/x509/name-constraints.js';
import { dn, names, subtrees } from '../support/pki.js';

const { dns, email, uri, ip } = names;
const org = (...parts) => names.dn(dn(parts[0], parts[1]));
const printable = names.dn(sequence(tlv(0x31, sequence(oid('2.5.4.10'), utf8('Corp', 0x13)))));
const TEN = ip(10, 0, 0, 0, 255, 0, 0, 0);
const read = (permitted, excluded = []) => readIssuedNameConstraints(readDer(subtrees(permitted, excluded)));
const encodings = (list) => list.map(({ der }) => der);

const ODD_SPELLINGS = [
  ['a final dot', dns('corp.example.'), dns('corp.example')],
  ['capitals', dns('CORP.example'), dns('corp.example')],
  ['a final dot in a mail domain', email('corp.example.'), email('corp.example')],
  ['an empty mailbox', email('@corp.example'), email('corp.example')],
  ['a final dot in a URI host', uri('corp.example.'), uri('corp.example')],
  ['a soft hyphen', org('Co\u00adrp'), org('Corp')],
  ['full-width letters', org('Ｃorp'), org('Corp')],
  ['other case and spacing', org(' corp'), org('Corp')],
  ['another string type', printable, org('Corp')],
  ['bits outside the mask', ip(10, 0, 0, 1, 255, 0, 0, 0), TEN],
];

describe("a certificate's own exclusion", () => {
  it.each([
    ['the same spelling', dns('.Corp.example'), dns('.Corp.example')],
    ['a parent domain', dns('example'), dns('corp.example')],
    ['the host of a mailbox', email('corp.example'), email('a@corp.example')],
    ['a shorter directory name', org('Corp'), org('Corp', 'Sales')],
    ['a wider range', TEN, ip(10, 1, 0, 0, 255, 255, 0, 0)],
  ])('stands in for a limit with %s', (_, own, limit) => {
    const constraints = read([], [own]);
    expect(narrowNames(constraints, read([], [limit]))).toBe(constraints);
  });

  it.each([
    ...ODD_SPELLINGS,
    ['a leading dot', dns('.example'), dns('corp.example')],
    ['an empty DNS domain', dns(''), dns('corp.example')],
    ['an empty mail domain', email(''), email('corp.example')],
    ['an empty directory name', names.dn(sequence()), org('Corp')],
  ])('does not with %s, so the limit is added', (_, own, limit) => {
    expect(encodings(narrowNames(read([], [own]), read([], [limit])).excluded)).toEqual([own, limit]);
  });

  it.each([
    ['a final dot', dns('corp.example.')],
    ['an empty mail domain', email('')],
    ['a soft hyphen', org('Co\u00adrp')],
  ])('is known to be lost on OpenSSL if it has %s', (_, subtree) => {
    expect(ignoredExclusion(read([], [subtree]))?.der).toEqual(subtree);
  });

  it.each([
    ['a final dot beside the plain spelling', [dns('corp.example.'), dns('corp.example')]],
    ['a leading dot and capitals', [dns('.Corp.example')]],
    ['an empty DNS domain', [dns('')]],
    ['accents and double spaces', [org('Société  Générale')]],
  ])('is not lost on OpenSSL with %s', (_, excluded) => {
    expect(ignoredExclusion(read([], excluded))).toBeUndefined();
  });
});

describe("a certificate's own permitted subtree", () => {
  const narrowed = (own, limit) => encodings(permittedSubtrees(narrowNames(read([own]), read([limit]))));

  it.each(ODD_SPELLINGS)('with %s gives way to the limit', (_, own, limit) => {
    expect(narrowed(own, limit)).toEqual([limit]);
  });

  it.each([
    ['a subdomain stays', dns('eu.corp.example'), dns('corp.example'), dns('eu.corp.example')],
    ['a leading dot stays', dns('.corp.example'), dns('corp.example'), dns('.corp.example')],
    [
      'an odd subdomain is spelt plainly',
      dns('EU.corp.example.'),
      dns('corp.example'),
      dns('eu.corp.example'),
    ],
    ["a longer name takes the limit's start", org('Co\u00adrp', 'Sales'), org('Corp'), org('Corp', 'Sales')],
  ])('%s', (_, own, limit, expected) => {
    expect(narrowed(own, limit)).toEqual([expected]);
  });
});

it('narrowing is done after one step, and allows no name that either side bars', () => {
  const hosts = [
    '',
    'example',
    'a.example',
    'A.example',
    'a.example.',
    '.a.example',
    'b.a.example',
    'B.a.example.',
    '*.example',
  ];
  const pool = [
    ...hosts.flatMap((host) => [dns(host), email(host)]),
    email('x@A.example'),
    org('Corp'),
    org('Co\u00adrp', 'x'),
    TEN,
    ip(),
  ];
  const samples = [
    ...['a.example', 'b.a.example', 'c.example'].flatMap((host) => [dns(host), email(`x@${host}`)]),
    org('Corp', 'x'),
    org('Corp', 'y'),
    ip(10, 0, 0, 1),
  ].map((der) => readGeneralName(readDer(der)));
  const list = fc.subarray(pool, { maxLength: 3 });
  const constraints = fc.tuple(list, list).map(([permitted, excluded]) => read(permitted, excluded));
  fc.assert(
    fc.property(constraints, constraints, (own, bound) => {
      const result = narrowNames(own, bound);
      expect(narrowNames(result, bound)).toBe(result);
      const allowed = (limits) => samples.filter((name) => !nameViolation(name, limits));
      expect(allowed(result)).toEqual(allowed(own).filter((name) => allowed(bound).includes(name)));
    }),
    { seed: 5280, numRuns: 1500 },
  );
});
