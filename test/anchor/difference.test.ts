import { expect, it } from 'vitest';
import { parseAnchor } from '../../src/core/anchor/anchor.js';
import { wrapCertificate } from '../../src/core/anchor/build.js';
import { narrowAnchor } from '../../src/core/anchor/narrow.js';
import { compareAnchors } from '../../src/core/anchor/difference.js';
import { parseCertificate } from '../../src/core/x509/certificate.js';
import { parseSubtree } from '../../src/core/x509/general-name.js';
import { nameConstraints } from '../../src/core/x509/name-constraints.js';
import { record } from '../support/own.js';
import { certificate, dn, ext, Key, RED } from '../support/pki.js';

const key = new Key();
const root = (fields = {}) => parseAnchor(certificate(key, key, fields));
const plain = root();
const limited = (additions) => wrapCertificate(parseCertificate(plain.der), additions);
const only = (...names) => ({ names: nameConstraints(names.map(parseSubtree), []) });
const full = parseAnchor(record(key));
const partial = narrowAnchor(full, { ...full.limits, ...only('dns:a.example') });

it.each([
  ['a name limit', plain, limited(only('dns:a.example'))],
  ['fewer names', limited(only('dns:a.example', 'dns:b.example')), limited(only('dns:www.a.example'))],
  ['a path length', plain, limited({ pathLength: 0 })],
  ['a purpose', plain, limited({ purposes: [RED] })],
  [
    'an earlier date',
    limited({ distrustAfter: new Date('2040-01-01') }),
    limited({ distrustAfter: new Date('2030-01-01') }),
  ],
  ['an earlier expiry', plain, root({ until: '2050-01-01' })],
  ['an extended key usage', plain, root({ exts: [ext.purposes(RED)] })],
  ['a record that forbids more', partial, full],
])('%s narrows trust, and its undoing widens it', (_, wide, narrow) => {
  expect(compareAnchors([wide], [narrow])).toMatchObject([{ kind: 'changed', widens: false }]);
  expect(compareAnchors([narrow], [wide])).toMatchObject([{ kind: 'changed', widens: true }]);
});

it.each([
  [[], [plain], 'added', true],
  [[plain], [], 'removed', false],
  [[plain], [full], 'distrusted', false],
  [[], [full], 'distrusted', false],
  [[full], [], 'lifted', true],
  [[full], [plain], 'lifted', true],
  [[plain], [root({ subject: dn('Other') })], 'changed', true],
])('names each kind of change: %#', (before, after, kind, widens) => {
  expect(compareAnchors(before, after)).toMatchObject([{ kind, widens }]);
});

it('sees no change between two records that differ only in their dates', () => {
  expect(compareAnchors([full], [parseAnchor(record(key, { since: new Date('2026-06-01') }))])).toEqual([]);
});
