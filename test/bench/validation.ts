// Validations a second through the built library, against Java's CertPathValidator on the same certificates.
import assert from 'node:assert/strict';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { certificate, ext, Key, leaf, names, pem } from '../support/pki.js';
import { ROOT, run } from '../support/rig.js';

const SYSTEM_ROOTS = '/etc/ssl/certs/ca-certificates.crt';
/** More than Java's cache of certificates holds, so both sides parse every leaf. Both may keep the intermediate. */
const LEAVES = 3000;
const [WARM_UP_MS, MEASURED_MS] = [5000, 2000];

const NODE = `
import { readFileSync } from 'node:fs';
import { TrustAnchor, validatePath } from 'tamp-hsm';

const [roots, intermediates, leaves] = process.argv.slice(1).map((file) =>
  readFileSync(file, 'utf8').match(/(?<=BEGIN CERTIFICATE-----)[^-]+/g).map((text) => Buffer.from(text, 'base64')));
const anchors = roots.map((der) => TrustAnchor.fromCertificate(der));

async function rate(ms) {
  let done = 0;
  for (const end = performance.now() + ms; performance.now() < end; done++) {
    const result = await validatePath(leaves[done % leaves.length], { anchors, intermediates });
    if (!result.valid) throw new Error(result.reason);
  }
  return (done * 1000) / ms;
}
await rate(${WARM_UP_MS});
console.log(await rate(${MEASURED_MS}));
`;

const JAVA = `
import java.io.*;
import java.security.cert.*;
import java.util.*;

public class Rate {
  static CertificateFactory factory;

  static List<byte[]> read(String file) throws Exception {
    var encodings = new ArrayList<byte[]>();
    for (var item : factory.generateCertificates(new FileInputStream(file))) encodings.add(item.getEncoded());
    return encodings;
  }

  static X509Certificate parse(byte[] der) throws Exception {
    return (X509Certificate) factory.generateCertificate(new ByteArrayInputStream(der));
  }

  static double rate(long ms, List<byte[]> leaves, byte[] intermediate, PKIXParameters parameters) throws Exception {
    var validator = CertPathValidator.getInstance("PKIX");
    int done = 0;
    for (long end = System.nanoTime() + ms * 1000000; System.nanoTime() < end; done++) {
      var path = List.of(parse(leaves.get(done % leaves.size())), parse(intermediate));
      validator.validate(factory.generateCertPath(path), parameters);
    }
    return done * 1000.0 / ms;
  }

  public static void main(String[] files) throws Exception {
    factory = CertificateFactory.getInstance("X.509");
    var anchors = new HashSet<TrustAnchor>();
    for (var der : read(files[0])) anchors.add(new TrustAnchor(parse(der), null));
    var parameters = new PKIXParameters(anchors);
    parameters.setRevocationEnabled(false);
    byte[] intermediate = read(files[1]).get(0);
    var leaves = read(files[2]);
    rate(${WARM_UP_MS}, leaves, intermediate, parameters);
    System.out.println(rate(${MEASURED_MS}, leaves, intermediate, parameters));
  }
}
`;

export interface ValidationRates {
  /** Validations a second. */
  readonly ours: number;
  readonly java: number;
  readonly ratio: number;
}

/** The round with the median ratio. Each takes about 20 seconds, and needs a JDK. */
export async function measureValidation(rounds = 3): Promise<ValidationRates> {
  const dir = mkdtempSync(join(tmpdir(), 'tamp-validation-'));
  const write = (name: string, content: string): string => {
    writeFileSync(join(dir, name), content);
    return join(dir, name);
  };
  try {
    const [root, intermediate] = [new Key('rsa'), new Key('rsa')];
    const server = (_: unknown, index: number): string =>
      pem(leaf(intermediate, { serial: index + 3, exts: [ext.altNames(names.dns(`h${index}.example`))] }));
    const files = [
      write('roots.pem', readFileSync(SYSTEM_ROOTS, 'utf8') + pem(certificate(root))),
      write('intermediate.pem', pem(certificate(intermediate, root, { serial: 2 }))),
      write('leaves.pem', Array.from({ length: LEAVES }, server).join('')),
    ];
    const source = write('Rate.java', JAVA);
    const results: ValidationRates[] = [];
    while (results.length < rounds) {
      const ours = await rateOf(process.execPath, '--input-type=module', '-e', NODE, ...files);
      const java = await rateOf('java', source, ...files);
      results.push({ ours, java, ratio: ours / java });
    }
    return results.toSorted((a, b) => a.ratio - b.ratio)[rounds >> 1];
  } finally {
    rmSync(dir, { recursive: true });
  }
}

async function rateOf(program: string, ...args: string[]): Promise<number> {
  const { code, stdout, stderr } = await run(program, args, { cwd: ROOT });
  assert.equal(code, 0, stderr);
  return Number(stdout);
}
