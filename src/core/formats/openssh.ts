// OpenSSH's private key files (its PROTOCOL.key). `ssh-keygen` converts RSA and ECDSA keys, so only Ed25519 is read.
import { ED25519 } from '../x509/algorithm.js';
import { integer, octets, oid, sequence } from '../der/write.js';
import { refusal } from './entries.js';
import { Input } from './input.js';

const MAGIC = 'openssh-key-v1\0';
const SEED_BYTES = 32;

/** The key as PKCS#8. */
export function openSshKey(bytes: Buffer): Buffer {
  const input = new Input(bytes, 'the OpenSSH key');
  if (input.take(MAGIC.length).toString() !== MAGIC) throw refusal('it is not an OpenSSH key of version 1');
  const cipher = input.bytes().toString();
  // The key derivation, its options, and the number of keys.
  input.bytes();
  input.bytes();
  input.take(4);
  const type = new Input(input.bytes(), 'the OpenSSH key').bytes().toString();
  if (type !== 'ssh-ed25519')
    throw refusal(
      "it is a key in OpenSSH's own format",
      'convert a copy of it with `ssh-keygen -p -m PKCS8 -f COPY`',
    );
  if (cipher !== 'none')
    throw refusal(
      "it is an Ed25519 key that is encrypted in OpenSSH's own format",
      "take the passphrase off a copy of it with `ssh-keygen -p -N '' -f COPY`",
    );
  const secret = new Input(input.bytes(), 'the OpenSSH key');
  // Two check numbers, the type and the public key.
  secret.take(8);
  secret.bytes();
  secret.bytes();
  return sequence(integer(0), sequence(oid(ED25519)), octets(octets(secret.bytes().subarray(0, SEED_BYTES))));
}
