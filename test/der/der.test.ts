import * as fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { withDerLengths } from '../../src/core/der/ber.js';
import { checkSetOrder, readDer } from '../../src/core/der/check.js';
import { DerError } from '../../src/core/der/read.js';
import { readInteger, readOid, readTime } from '../../src/core/der/values.js';
import { integer, NULL, octets, oid, sequence, time } from '../../src/core/der/write.js';

const seeded = { seed: 5934 };
const nested = (depth) => (depth === 1 ? NULL : sequence(nested(depth - 1)));

describe('reading', () => {
  it.each([
    ['nothing', ''],
    ['a trailing byte', '050000'],
    ['a padded length', '02810101'],
    ['a length with a leading zero', `04820080${'00'.repeat(128)}`],
    ['an indefinite length', '30800000'],
    ['a value cut short', '0403aabb'],
    ['a child longer than its parent', '30020403aabbcc'],
    ['a padded integer', '02020001'],
    ['an empty integer', '0200'],
    ['TRUE as 01', '010101'],
    ['a constructed OCTET STRING', '2403040100'],
    ['a primitive SEQUENCE', '1000'],
    ['NULL with contents', '050100'],
    ['a padded arc', '06028001'],
    ['a huge OID', `068181${'01'.repeat(129)}`],
    ['a long form for a short tag', '9f0100'],
    ['bad UTF-8', '0c01ff'],
    ['a padded negative integer', '0202ff80'],
    ['set padding bits', '03020107'],
    ['an arc cut short', '06022a81'],
    ['a time without seconds', `170b${Buffer.from('2501010000Z').toString('hex')}`],
    ['29 February 2100', `180f${Buffer.from('21000229000000Z').toString('hex')}`],
    ['a fraction that ends in zero', `1812${Buffer.from('20250101000000.50Z').toString('hex')}`],
    ['30 February', `170d${Buffer.from('250230000000Z').toString('hex')}`],
  ])('refuses %s', (_, hex) => {
    expect(() => readDer(Buffer.from(hex, 'hex'))).toThrow(DerError);
  });

  it('allows a nesting of 32 and no more', () => {
    expect(readDer(nested(32)).tag).toBe(0x30);
    expect(() => readDer(nested(33))).toThrow('nested more than 32');
  });
});

it('holds a set to its order', () => {
  const [one, two] = [readDer(integer(1)), readDer(integer(2))];
  expect(() => checkSetOrder([one, one, two], 'the set')).not.toThrow();
  expect(() => checkSetOrder([two, one], 'the set')).toThrow('not in DER order');
});

describe('BER', () => {
  it.each([
    ['indefinite lengths', '3080308002010100000000', '30053003020101'],
    ['padded lengths', '3082000402810101', '3003020101'],
    ['a string in pieces', '24800401aa0000', '24030401aa'],
  ])('rewrites %s', (_, ber, der) => {
    expect(withDerLengths(Buffer.from(ber, 'hex')).toString('hex')).toBe(der);
  });

  it.each([
    ['no end', '3080020101', 'cut short'],
    ['a child longer than its parent', '30020403aabbcc', 'cut short'],
    ['a primitive value without a length', '04800000', 'no length'],
    ['a trailing byte', '3080000000', 'bytes follow'],
    ['endless nesting', '3080'.repeat(100), 'nested'],
  ])('refuses %s', (_, ber, message) => {
    expect(() => withDerLengths(Buffer.from(ber, 'hex'))).toThrow(message);
  });
});

describe('writing', () => {
  it.each([
    [integer(0), '020100'],
    [integer(128), '02020080'],
    [integer(2n ** 63n - 1n), '02087fffffffffffffff'],
    [oid('1.2.840.113549'), '06062a864886f70d'],
    [oid('2.999'), '06028837'],
    [octets(Buffer.alloc(256)).subarray(0, 4), '04820100'],
  ])('gives the known encoding %#', (encoded, hex) => {
    expect(encoded.toString('hex')).toBe(hex);
  });

  it.each(['', '1', '3.1', '1.40', '1.02', '1.2.', '1.2.x'])('refuses the OID "%s"', (text) => {
    expect(() => oid(text)).toThrow(DerError);
  });

  it('round-trips integers, OIDs, times and lengths', () => {
    const arcs = fc.array(fc.bigInt(0n, 2n ** 128n), { minLength: 1, maxLength: 5 });
    const dates = fc.integer({ min: -2e9, max: 2e9 }).map((seconds) => new Date(seconds * 3000));
    fc.assert(
      fc.property(fc.bigInt(0n, 2n ** 200n), arcs, dates, fc.nat(70_000), (number, parts, date, length) => {
        expect(readInteger(readDer(integer(number)))).toBe(number);
        expect(readOid(readDer(oid(`2.${parts.join('.')}`)))).toBe(`2.${parts.join('.')}`);
        expect(readTime(readDer(time(date)))).toEqual(date);
        expect(readDer(octets(Buffer.alloc(length))).body).toHaveLength(length);
      }),
      seeded,
    );
  });
});
