// Keystores and key files, as keytool, OpenSSL and ssh-keygen write them.
import { execFileSync } from 'node:child_process';
import { createHmac, createPublicKey, pbkdf2Sync } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { splitDer } from '../../src/core/der/read.js';
import { integer, octets, oid, sequence } from '../../src/core/der/write.js';
import { encodeTrustStore } from '../../src/core/exports/pkcs12.js';
import { readCertificateFiles } from '../../src/io/files/anchors.js';
import { holdsPrivateKey, readPrivateKey } from '../../src/io/files/private-key.js';
import { parseCertificate } from '../../src/core/x509/certificate.js';
import { folderOf, read, refusalOf, saved } from '../files/scratch.js';
import { certificate, Key, leaf, pem } from '../support/pki.js';
import {
  base64,
  certBag,
  EMAIL,
  encryptedPart,
  jksBody,
  pkcs12,
  plainPart,
  sealJks,
  SERVER,
} from './samples.js';

const [issuer, ownKey] = [new Key(), new Key()];
const [a, b] = [certificate(new Key()), certificate(new Key())];
const folder = folderOf({
  a,
  'roots.pem': pem(a) + pem(b),
  'own.pem': ownKey.pem + pem(leaf(issuer, {}, ownKey)) + pem(certificate(issuer)),
});
const at = (name) => join(folder, name);
const tool = (command, words, ...more) =>
  execFileSync(command, [...words.split(' '), ...more], { cwd: folder, stdio: 'pipe' });
const openssl = (words, ...more) => saved(tool('openssl', `pkcs12 -export ${words}`, ...more));
const keytool = (words) => tool('keytool', `-J-XX:TieredStopAtLevel=1 -noprompt ${words}`);
const withKey = openssl('-in own.pem -name own -passout pass:changeit');

describe('a Java keystore', () => {
  it.each([
    ['JKS', ''],
    ['JCEKS', ''],
    ['PKCS12', ''],
    ['PKCS12', ' -J-Dkeystore.pkcs12.legacy'],
  ])("of type %s%s gives its trusted entries, and never a key's own chain", (type, legacy) => {
    const name = type + legacy.length;
    keytool(
      `-importkeystore -srckeystore ${withKey} -srcstorepass changeit -destkeystore ${name} -deststoretype ${type} -deststorepass changeit${legacy}`,
    );
    expect(refusalOf(at(name))).toContain('holds no anchor');
    if (type === 'JCEKS')
      keytool(`-genseckey -keyalg AES -keysize 128 -keystore ${name} -storepass changeit -keypass changeit`);
    keytool(`-importcert -alias root -file a -keystore ${name} -storepass changeit${legacy}`);
    const { anchors, warnings } = read(at(name));
    expect(anchors).toEqual([a]);
    expect(warnings).toContainEqual(expect.stringMatching(/alias "own".*own chain|own chain.*alias "own"/));
    expect(refusalOf(at(name), { password: 'another' })).toContain('password from --password-file is wrong');
  });

  it('is named where only plain certificates are read', () => {
    expect(() => readCertificateFiles([saved(sealJks(jksBody([a])))])).toThrow('it is a JKS keystore');
  });

  it('opens with no password, or with the one given', () => {
    const body = jksBody([a, b]);
    expect(read(saved(sealJks(body, ''))).anchors).toEqual([a, b]);
    expect(read(saved(sealJks(body, 'pässword')), { password: 'pässword' }).anchors).toEqual([a, b]);
    expect(refusalOf(saved(sealJks(body, 'pässword')), { skipUnreadable: true })).toContain(
      'give the password with --password-file',
    );
  });

  it('is read from base64, and is not blamed on its password when cut short', () => {
    expect(read(saved(base64(sealJks(jksBody([a]))))).anchors).toEqual([a]);
    expect(refusalOf(saved(sealJks(jksBody([a])).subarray(0, 200)))).toContain('the keystore is cut short');
  });
});

describe('a PKCS#12 file', () => {
  it.each([
    ['PBES2', '', 'changeit'],
    ['PBES2 and a password outside ASCII', '', 'pässwörd'],
    ['PBES2 and an empty password', '', ''],
    ['AES-128 and a SHA-512 MAC', ' -certpbe aes-128-cbc -macalg sha512', 'changeit'],
    ['RC2-40', ' -legacy', 'pässwörd'],
    ['RC2-40 and an empty password', ' -legacy', ''],
    ['RC2-128', ' -legacy -certpbe PBE-SHA1-RC2-128', 'changeit'],
    ['3DES', ' -certpbe PBE-SHA1-3DES -macalg sha1', 'changeit'],
    ['3DES and no MAC', ' -nomac -certpbe PBE-SHA1-3DES', ''],
    ['neither encryption nor a MAC', ' -nomac -certpbe NONE', 'unused'],
  ])('of certificates alone, with %s, is read as a bundle', (_, flags, password) => {
    const path = openssl(`-nokeys -in roots.pem${flags}`, '-passout', `pass:${password}`);
    expect(read(path, password.includes('ä') ? { password } : {})).toMatchObject({
      anchors: [a, b],
      warnings: [expect.stringContaining('marks no entry as trusted')],
    });
  });

  /** RFC 9579. OpenSSL writes it only from 3.4 on. */
  function withPbmac1(prf, mac, keyBytes = 32) {
    const arcs = {
      sha256: '1.2.840.113549.2.9',
      sha512: '1.2.840.113549.2.11',
      'sha512-256': '1.2.840.113549.2.13',
    };
    const hmac = (hash) => sequence(oid(arcs[hash] ?? '2.16.840.1.101.3.4.2.14'));
    const [content, salt] = [sequence(plainPart(sequence(certBag(a)))), Buffer.alloc(8, 7)];
    const derivation = sequence(
      oid('1.2.840.113549.1.5.12'),
      sequence(octets(salt), integer(2), integer(keyBytes), hmac(prf)),
    );
    const value = createHmac(mac, pbkdf2Sync('pässword', salt, 2, keyBytes, prf))
      .update(content)
      .digest();
    const algorithm = sequence(oid('1.2.840.113549.1.5.14'), sequence(derivation, hmac(mac)));
    const macData = sequence(sequence(algorithm, octets(value)), octets(Buffer.from('NOT USED')), integer(1));
    return sequence(integer(3), plainPart(content), macData);
  }

  it.each([
    ['sha256', 'sha256'],
    ['sha512', 'sha256'],
    ['sha256', 'sha512-256'],
    ['sha3-256', 'sha3-256'],
  ])('with PBMAC1 over %s and %s is read only whole, and with its password', (prf, mac) => {
    const [file, options] = [withPbmac1(prf, mac), { password: 'pässword' }];
    expect(read(saved(file), options).anchors).toEqual([a]);
    expect(refusalOf(saved(file), { password: 'another' })).toContain('is wrong');
    file[file.indexOf(a) + a.length - 1] ^= 1;
    expect(refusalOf(saved(file), options)).toContain('damaged');
    expect(refusalOf(saved(withPbmac1(prf, mac, 1)), options)).toContain('length of a key');
  });

  it('is read from our own export', async () => {
    const path = saved(await encodeTrustStore([a, b].map(parseCertificate), 'changeit'));
    expect(read(path)).toMatchObject({ anchors: [a, b], warnings: [] });
    expect(holdsPrivateKey(path)).toBe(false);
  });

  it('is read from BER', () => {
    const open = (tag, ...parts) => Buffer.concat([Buffer.of(tag, 0x80), ...parts, Buffer.alloc(2)]);
    const content = open(0x30, plainPart(open(0x30, splitDer(sequence(certBag(a))).body)));
    const pieces = open(0x24, octets(content.subarray(0, 100)), octets(content.subarray(100)));
    const file = open(0x30, integer(3), open(0x30, oid('1.2.840.113549.1.7.1'), open(0xa0, pieces)));
    expect(read(saved(file)).anchors).toEqual([a]);
  });

  it('gives only the marked entries if it has any, and only for their purposes', () => {
    expect(read(saved(pkcs12(plainPart(sequence(certBag(a), certBag(b, [])))))).anchors).toEqual([a]);
    const path = saved(pkcs12(encryptedPart(sequence(certBag(a, [EMAIL]), certBag(b, [SERVER])))));
    expect(refusalOf(path)).toContain('--purpose');
    expect(read(path, { purpose: SERVER }).anchors).toEqual([b]);
  });

  it('is refused if a byte was changed, if its cipher is unknown, or if it asks for endless work', async () => {
    const store = await encodeTrustStore([parseCertificate(a)], 'changeit');
    store[store.indexOf(a) + 100] ^= 1;
    expect(refusalOf(saved(store))).toContain('or it is damaged');
    expect(
      refusalOf(openssl('-nokeys -in roots.pem -legacy -certpbe PBE-SHA1-RC4-128 -passout pass:')),
    ).toContain('not supported');
    expect(refusalOf(saved(pkcs12(encryptedPart(sequence(certBag(a)), 2 ** 31))))).toContain(
      'rounds of password hashing',
    );
  });
});

describe('a private key', () => {
  const spkiIn = async (path) =>
    createPublicKey(await readPrivateKey(path, {})).export({ type: 'spki', format: 'der' });
  const sshKey = (type, passphrase) => {
    tool('ssh-keygen', `-q -a 1 -t ${type} -f ${type}${passphrase} -N`, passphrase);
    return at(type + passphrase);
  };

  it.each([
    ['pkcs1', new Key('rsa')],
    ['sec1', ownKey],
    ['pkcs8', ownKey],
  ] as const)('is read from %s in DER', async (type, key) => {
    const path = saved(Buffer.concat([key.privateKey.export({ type, format: 'der' }), Buffer.from('\n')]));
    expect(await spkiIn(path)).toEqual(key.spki);
    expect(holdsPrivateKey(path)).toBe(true);
  });

  it('is read from OpenSSH if it is Ed25519', async () => {
    const path = sshKey('ed25519', '');
    const listed = Buffer.from(readFileSync(`${path}.pub`, 'utf8').split(' ')[1], 'base64');
    expect((await spkiIn(path)).subarray(-32)).toEqual(listed.subarray(-32));
  });

  it('is read from OpenSSH after the command that its refusal gives', async () => {
    const path = sshKey('ecdsa', '');
    await expect(spkiIn(path)).rejects.toMatchObject({
      hint: expect.stringContaining('ssh-keygen -p -m PKCS8 -f'),
    });
    tool('ssh-keygen', `-p -m PKCS8 -f ${path} -N`, '');
    expect(await spkiIn(path)).toHaveLength(91);
  });

  it.each([
    ['encrypted in OpenSSH', () => sshKey('ed25519', 'secret'), 'ssh-keygen -p'],
    ['PKCS#12', () => withKey, 'openssl pkcs12'],
    ['JKS', () => saved(sealJks(jksBody([], [a]))), 'keytool -importkeystore'],
  ])('that is %s is named, with the command that converts it', async (name, path, command) => {
    await expect(spkiIn(path())).rejects.toMatchObject({
      message: expect.stringContaining(name),
      hint: expect.stringContaining(command),
    });
  });
});
