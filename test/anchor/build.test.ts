import { describe, expect, it } from 'vitest';
import { anchorForCertificate, wrapCertificate } from '../../src/core/anchor/build.js';
import { useLimitExtensions } from '../../src/core/anchor/use-limits.js';
import { parseCertificate } from '../../src/core/x509/certificate.js';
import { BLUE, certificate, extension, GOLD, Key, RED } from '../support/pki.js';

const key = new Key();
const [EARLY, OWN, LATE] = ['2023-01-01', '2024-01-01', '2025-01-01'].map((day) => new Date(day));
const ownLimits = useLimitExtensions({ purposes: [RED, BLUE], distrustAfter: OWN });
const exts = [...ownLimits].map(([type, { value }]) => extension(type, value, true));
const limited = parseCertificate(certificate(key, key, { exts, pathLength: 1 }));

it('leaves a certificate plain when nothing is added, unless asked to wrap it', () => {
  expect(anchorForCertificate(limited, {}).form).toBe('certificate');
  expect(wrapCertificate(limited, {}).form).toBe('taInfo');
});

describe('wrapping never loosens a certificate', () => {
  it.each([
    ['nothing', {}, { purposes: [RED, BLUE], distrustAfter: OWN, pathLength: 1 }],
    ['a further purpose', { purposes: [RED, GOLD] }, { purposes: [RED] }],
    ['a later date', { distrustAfter: LATE }, { distrustAfter: OWN }],
    ['an earlier date', { distrustAfter: EARLY }, { distrustAfter: EARLY }],
    ['a longer path', { pathLength: 5 }, { pathLength: 1 }],
    [
      'looser limits as extensions',
      { extensions: useLimitExtensions({ purposes: [BLUE, GOLD], distrustAfter: LATE }) },
      { purposes: [BLUE], distrustAfter: OWN },
    ],
  ])('when %s is added', (_, additions, inForce) => {
    expect(wrapCertificate(limited, additions)).toMatchObject(inForce);
  });

  it('and is refused if no purpose would be left', () => {
    expect(() => wrapCertificate(limited, { purposes: [GOLD] })).toThrow('no purpose would be left');
  });
});
