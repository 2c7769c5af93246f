// Fuzz targets for what only `scan` parses.
import assert from 'node:assert/strict';
import { FileReading, Judge } from '../../src/core/scan/holdings.js';
import { trustedInNss } from '../../src/core/scan/nss.js';
import { FileScan } from '../../src/host/scan/file.js';
import { sourceOf } from '../../src/host/scan/source.js';
import { initramfs, linkedIntoBlocklist, nssDatabase, program, tarred, zipped } from '../scan/samples.js';
import { certificate, Key, pem, pkcs7 } from '../support/pki.js';

const der = certificate(new Key());
const judge = () => new Judge({ roots: [], distrusted: [{ identity: 'none', keyId: '00' }] });
let archives, database;
const texts = [
  JSON.stringify([pem(der), btoa(pem(der)), pem(pkcs7([der]), 'PKCS7')]),
  program(der, 40),
  Buffer.from(pem(der) + btoa(pem(der)), 'utf16le'),
  pem(der, 'TRUSTED CERTIFICATE'),
];

export const SCAN_TARGETS = {
  async archive(_, bytes, random) {
    archives ??= [
      zipped(der, { piped: true }),
      initramfs(der),
      linkedIntoBlocklist(der, '-s ../blocklist/in'),
      zipped(der, { method: 'ZIP_STORED', piped: true }),
      zipped(tarred(der), { method: 'ZIP_STORED', zip64: true }),
      tarred(zipped(der), '--format=pax -b1', 'n'.repeat(120)),
    ];
    const input = bytes(random.pick(archives));
    const scan = new FileScan(judge(), input.length, () => {});
    await scan.read(() => sourceOf([input].values()));
    // Every failure becomes a reason, so a fault of ours shows only in its words.
    for (const finding of scan.findings)
      assert.doesNotMatch(
        'reason' in finding ? finding.reason : '',
        /out of range|bounds|undefined|not a function/,
      );
  },
  embedded(_, bytes, random) {
    const input = bytes(Buffer.from(random.pick(texts)));
    new FileReading(judge(), input, () => false).whole(input);
  },
  nss(_, bytes) {
    trustedInNss(bytes((database ??= nssDatabase(der, 'C,,'))));
  },
};
