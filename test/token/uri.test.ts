// RFC 7512.
import { expect, it } from 'vitest';
import { formatTokenUri, parseTokenUri } from '../../src/io/token/uri.js';

it.each([
  ['pkcs11:token=R&D=1', { token: 'R&D=1' }],
  ['pkcs11:?pin-source=/a?b', { 'pin-source': '/a?b' }],
  ['pkcs11:?pin-source=/a?id=1', { 'pin-source': '/a?id=1' }],
  ['pkcs11:?pin-value=ab?', { 'pin-value': 'ab?' }],
  ['pkcs11:token=a?vendor-thing=1&module-path=/m.so', { token: 'a', 'module-path': '/m.so' }],
  ['pkcs11:?module-name=m&module-path=/m.so', { 'module-path': '/m.so' }],
  ['pkcs11:library-version=2', { 'library-version': '2.0' }],
  ['pkcs11:library-version=2.06;slot-id=007', { 'library-version': '2.6', 'slot-id': '7' }],
  ['pkcs11:token=a%20b;id=%01%ff', { token: 'a b', id: '01ff' }],
  [
    'pkcs11:module-path=/m.so;token=a?pin-source=/p;serial=1',
    { 'module-path': '/m.so', token: 'a', 'pin-source': '/p', serial: '1' },
  ],
  ['pkcs11:token=a&module-path=/m.so', { token: 'a', 'module-path': '/m.so' }],
])('reads %s', (text, uri) => {
  expect(parseTokenUri(text)).toEqual(uri);
});

it.each([
  ['pkcs11:tokn=a', 'unknown'],
  ['pkcs11:token=a;token=b', 'twice'],
  ['pkcs11:token=%zz', 'percent escape'],
  ['pkcs11:library-version=new', 'no number'],
  ['pkcs11:?module-name=m', 'must give module-path'],
])('refuses %s', (text, problem) => {
  expect(() => parseTokenUri(text)).toThrow(problem);
});

it('escapes a slash in the path, and only there', () => {
  const uri = { token: "a/b;c'd", 'module-path': '/lib/m&n.so' };
  expect(formatTokenUri(uri)).toBe('pkcs11:token=a%2Fb%3Bc%27d?module-path=/lib/m%26n.so');
  expect(parseTokenUri(formatTokenUri(uri))).toEqual(uri);
});
