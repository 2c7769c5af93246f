// A certificate that puts an anchor's limits where TLS clients look for them. They do not verify a root's
// signature, so no key is needed, and the same anchor always gives the same bytes.
import type { Anchor } from '../anchor/anchor.js';
import { AnchorError } from '../anchor/errors.js';
import { OwnExt } from '../common/own-oids.js';
import { Tag } from '../der/read.js';
import {
  bitString,
  boolean,
  integer,
  listOf,
  namedBits,
  octets,
  oid,
  sequence,
  time,
  tlv,
} from '../der/write.js';
import { ED25519, ED448, encodeScheme, RSA, RSA_PSS } from '../x509/algorithm.js';
import {
  allowsUsage,
  basicConstraints,
  encodeExtensions,
  Ext,
  type Extensions,
  KeyUsage,
  nameConstraintsOf,
  NO_EXTENSIONS,
} from '../x509/extensions.js';
import { type GeneralName, textName } from '../x509/general-name.js';
import {
  ANY_NAME,
  emptiedForm,
  encodeNameConstraints,
  type NameConstraints,
  nameViolation,
  narrowNames,
  plainConstraints,
  subtreeCount,
} from '../x509/name-constraints.js';
import { describeKey, EC, type PublicKey } from '../x509/public-key.js';

/** RFC 5280 §4.1.2.5. */
const ALWAYS = sequence(time(new Date(0)), time(new Date('9999-12-31T23:59:59Z')));
/** RFC 6761 §6.4. A client that finds a DNS name here does not look at the common name (RFC 6125 §6.4.4). */
const NO_HOST = 'stand-in.invalid';
/** The first names the root's issuer, which the stand-in does not have. Clients would refuse the others. */
const NOT_COPIED = [
  Ext.authorityKeyIdentifier,
  Ext.nameConstraints,
  OwnExt.purposes,
  OwnExt.distrustAfter,
  OwnExt.sets,
];

/**
 * The stand-in for an anchor, in DER. It has the name limits, the path length and the purposes, and the limits
 * of the anchor's own certificate. An added policy and a distrust date are the caller's to enforce.
 * Throws `AnchorError` for an anchor that can start no path.
 */
export function standIn(anchor: Anchor): Buffer {
  const { name, key, tbs } = anchor;
  if (anchor.distrust) throw new AnchorError('it is a distrust record');
  if (!name) throw new AnchorError('it has no name');
  const { algorithm, signature } = signatureFor(key);
  const body = sequence(
    tlv(0xa0, integer(2)),
    // A certificate may name its issuer by serial number.
    tbs?.serialNumber ?? integer(1),
    algorithm,
    name.der,
    tbs?.validity ?? ALWAYS,
    name.der,
    key.der,
    tlv(0xa3, encodeExtensions(extensionsFor(anchor))),
  );
  return sequence(body, algorithm, bitString(signature));
}

function extensionsFor(anchor: Anchor): Extensions {
  const own = anchor.tbs?.extensions ?? NO_EXTENSIONS;
  const extensions = new Map(anchor.extensions);
  const set = (type: string, value: Buffer, critical = true): unknown =>
    extensions.set(type, { critical, value });
  for (const type of NOT_COPIED) extensions.delete(type);

  // RFC 5914 §2.5: path controls make their anchor a CA.
  if (anchor.info ?? basicConstraints(own)?.ca !== false) {
    const length = Math.min(anchor.pathLength ?? Infinity, basicConstraints(own)?.pathLength ?? Infinity);
    set(Ext.basicConstraints, sequence(boolean(true), length === Infinity ? undefined : integer(length)));
  }
  // Clients apply no limit to a root that is shown as a server's or a client's own certificate.
  const usages = [KeyUsage.keyCertSign, KeyUsage.cRLSign].filter((usage) => allowsUsage(extensions, usage));
  if (!usages.includes(KeyUsage.keyCertSign)) throw new AnchorError('it may not sign certificates');
  set(Ext.keyUsage, namedBits(usages));
  const names = namesFor(anchor, own);
  set(Ext.subjectAltName, sequence(ownName(names).der), false);
  set(Ext.subjectKeyIdentifier, octets(anchor.keyId), false);
  if (anchor.purposes && !extensions.has(Ext.extendedKeyUsage))
    set(Ext.extendedKeyUsage, listOf(Tag.sequence, anchor.purposes.map(oid)), false);
  // Critical, so that a client that cannot apply them refuses the root.
  if (subtreeCount(names) > 0) set(Ext.nameConstraints, encodeNameConstraints(names));
  return extensions;
}

function namesFor({ limits }: Anchor, own: Extensions): NameConstraints {
  const names = narrowNames(nameConstraintsOf(own) ?? ANY_NAME, limits.names);
  const emptied = emptiedForm(names);
  if (emptied) throw new AnchorError(`its limits and its certificate's have no ${emptied} name in common`);
  return plainConstraints(names);
}

/** Go 1.19 holds a root's own name to the root's limits. One inside them gives its key nothing that it lacks. */
function ownName(names: NameConstraints): GeneralName {
  const inside = (names.permitted.get('dns') ?? []).flatMap((subtree) =>
    'text' in subtree && subtree.text ? textName('dns', `${NO_HOST}.${subtree.text.replace(/^\./, '')}`) : [],
  );
  return inside.find((name) => !nameViolation(name, names)) ?? textName('dns', NO_HOST);
}

/** OpenSSL takes a certificate for a root only if the algorithm fits its key. GnuTLS wants bits of the usual shape. */
export function signatureFor(key: PublicKey): { algorithm: Buffer; signature: Buffer } {
  const { id } = key.algorithm;
  if (id === EC) {
    const algorithm = encodeScheme({ kind: 'ecdsa', hash: 'sha256' });
    return { algorithm, signature: sequence(integer(1), integer(1)) };
  }
  if (id === RSA || id === RSA_PSS) {
    const bits = Number(/^RSA-(\d+)$/.exec(describeKey(key))?.[1] ?? 2048);
    const algorithm =
      id === RSA
        ? encodeScheme({ kind: 'pkcs1', hash: 'sha256' })
        : sequence(oid(id), key.algorithm.parameters ?? sequence());
    return { algorithm, signature: Buffer.alloc(Math.ceil(bits / 8), 1) };
  }
  // For EdDSA and ML-DSA, one identifier names both the key and its signatures.
  const length = id === ED25519 || id === ED448 ? 2 * key.bits.length : key.bits.length;
  return { algorithm: sequence(oid(id)), signature: Buffer.alloc(length, 1) };
}
