import { writeFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { parseAnchor } from '../../src/core/anchor/anchor.js';
import { exportAnchors } from '../../src/core/exports/export.js';
import { blankRig } from '../support/fixtures.js';
import { certificate, Key, pem } from '../support/pki.js';
import { run } from '../support/rig.js';
import { ODD_ROOTS } from './odd-roots.js';
import { splitTrust } from '../../src/core/anchor/trust.js';

const good = certificate(new Key());

async function exported(format) {
  const anchors = [good, ...Object.values(ODD_ROOTS)].map((der) => parseAnchor(der));
  const result = await exportAnchors(splitTrust(anchors), {
    format,
    dropConstraints: false,
    password: 'changeit',
  });
  const rig = blankRig();
  const path = rig.file('');
  writeFileSync(path, result.content as Buffer);
  const isIn = (name) => !result.leftOut.some(({ anchor }) => anchor.der.equals(ODD_ROOTS[name]));
  return { ...result, rig, path, isIn };
}

it('gives Java a trust store that it opens, whatever odd roots the store holds', async () => {
  const { path, exported: count, leftOut, isIn } = await exported('pkcs12');
  const { stdout } = await run('keytool', ['-list', '-keystore', path, '-storepass', 'changeit'], {});
  expect(stdout.match(/trustedCertEntry/g)).toHaveLength(count);
  expect(leftOut.map(({ reason }) => reason)).toContain(
    'Java would refuse the whole export because of its explicit EC parameters',
  );
  const sound = ['a Brainpool curve', 'secp256k1', 'Ed448', 'an RSA-PSS key', 'plain constraints'];
  expect(sound.filter(isIn)).toEqual(sound);
});

it('gives OpenSSL and GnuTLS a bundle that they load', async () => {
  const { rig, path, isIn } = await exported('pem-bundle');
  const root = rig.file(pem(good));
  expect(await run('openssl', ['verify', '-CAfile', path, root], {})).toMatchObject({ code: 0 });
  const gnutls = await run('certtool', ['--verify', '--load-ca-certificate', path, '--infile', root], {});
  expect(gnutls).toMatchObject({ code: 0 });
  expect(isIn('explicit EC parameters')).toBe(true);
});
