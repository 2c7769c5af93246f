import { KeyObject } from 'node:crypto';
import { type Anchor, parseAnchor } from '../core/anchor/anchor.js';
import { type Additions, anchorForCertificate, anchorForKey } from '../core/anchor/build.js';
import { checkAnchor } from '../core/anchor/check.js';
import { describeAnchor, shownSets } from '../core/anchor/describe.js';
import { AnchorError } from '../core/anchor/errors.js';
import { flagsSet } from '../core/anchor/limits.js';
import { purposeName } from '../core/anchor/use-limits.js';
import { TampHsmError, usageError } from '../core/common/errors.js';
import { outline } from '../core/common/outline.js';
import { printable } from '../core/common/text.js';
import { readDer } from '../core/der/check.js';
import { DerError, ifDecodable, Tag } from '../core/der/read.js';
import { POLICY_FLAGS } from '../core/x509/extensions.js';
import { formatGeneralName } from '../core/x509/general-name.js';
import {
  ANY_NAME,
  encodeNameConstraints,
  type NameConstraints,
  permittedSubtrees,
  readNameConstraints,
} from '../core/x509/name-constraints.js';
import { doubtAbout, whyIdle } from '../core/x509/name-doubts.js';
import { formatName, parseName } from '../core/x509/name-string.js';
import { Name } from '../core/x509/name.js';
import { parsePublicKey, type PublicKey } from '../core/x509/public-key.js';
import {
  blocksIn,
  certificatesIn,
  checkLists,
  checkOptions,
  copyIn,
  dateIn,
  onlyOne,
  purposeIn,
} from './input.js';
import type { CertificateInput, PolicyFlagName, PublicKeyInput } from './types.js';

/** What can be added to a certificate, or to a name and a key. Limits add to a certificate's own. */
export interface TrustAnchorOptions {
  /** A NameConstraints in DER (RFC 5280 §4.2.1.10), as in the value of the extension. Null is none, as in Java. */
  readonly nameConstraints?: Uint8Array | null;
  /** The acceptable policies. They bind only together with `requireExplicitPolicy`. */
  readonly policies?: readonly string[];
  readonly policyFlags?: readonly PolicyFlagName[];
  /** The most intermediates that may follow. */
  readonly pathLength?: number;
  /** It then validates nothing unless one of these is asked for. Each is as `validatePath`'s `purpose`. */
  readonly purposes?: readonly string[];
  /** A certificate whose validity begins after this is not trusted. */
  readonly distrustAfter?: Date;
  /** 1 to 64 characters. */
  readonly title?: string;
  /** By default the certificate's, or the SHA-1 of the key bits. */
  readonly keyId?: Uint8Array;
}

/**
 * An immutable trust anchor (RFC 5914). Bytes are copied on the way in and on the way out. The constraints
 * that it reports are those in force, whether the anchor or its certificate carries them.
 *
 * @example
 * ```ts
 * const root = TrustAnchor.fromCertificate(readFileSync('root.pem'), { pathLength: 0 });
 * const bare = TrustAnchor.fromName('CN=Example Root,O=Example', publicKey, { nameConstraints });
 * console.log(root.caName, TrustAnchor.fromDer(bare.toDer()).equals(bare));
 * ```
 */
export class TrustAnchor {
  readonly #anchor: Anchor;

  /** @internal */
  static wrap(anchor: Anchor): TrustAnchor {
    return new TrustAnchor(anchor);
  }

  /** @internal */
  static unwrap(value: TrustAnchor): Anchor {
    if (!(value instanceof TrustAnchor)) throw usageError('an anchor must be a TrustAnchor');
    return value.#anchor;
  }

  private constructor(anchor: Anchor) {
    this.#anchor = anchor;
    Object.freeze(this);
  }

  /** Throws `ERR_INVALID_ANCHOR` if the certificate or an option does not decode. */
  static fromCertificate(
    certificate: CertificateInput,
    options: TrustAnchorOptions | null = {},
  ): TrustAnchor {
    return TrustAnchor.#make(() => {
      const root = onlyOne(certificatesIn(certificate), 'certificate');
      return anchorForCertificate(root, additions(options, root.subject));
    });
  }

  /**
   * Throws `ERR_INVALID_NAME` for an empty or malformed name, and `ERR_INVALID_ANCHOR` for the rest.
   *
   * @param caName An RFC 4514 or RFC 2253 string, or a Name in DER.
   */
  static fromName(
    caName: string | Uint8Array,
    publicKey: PublicKeyInput,
    options: TrustAnchorOptions | null = {},
  ): TrustAnchor {
    return TrustAnchor.#make(() => {
      const name = nameIn(caName);
      return anchorForKey(name, keyIn(publicKey), additions(options, name));
    });
  }

  /** Reads a TrustAnchorChoice. Throws `ERR_INVALID_ANCHOR`. */
  static fromDer(der: Uint8Array): TrustAnchor {
    return TrustAnchor.#make(() => checkAnchor(parseAnchor(copyIn(der, 'an anchor'))));
  }

  static #make(build: () => Anchor): TrustAnchor {
    try {
      return new TrustAnchor(build());
    } catch (cause) {
      if (!(cause instanceof DerError || cause instanceof AnchorError)) throw cause;
      throw new TampHsmError('ERR_INVALID_ANCHOR', `not a usable trust anchor: ${cause.message}`, { cause });
    }
  }

  get form(): 'certificate' | 'tbsCert' | 'taInfo' {
    return this.#anchor.form;
  }

  /** In DER, if the anchor is or wraps a certificate. */
  get trustedCertificate(): Uint8Array | undefined {
    return copyOut(this.#anchor.certificate?.der);
  }

  /** As an RFC 4514 string. An anchor without a name starts no certification path. */
  get caName(): string | undefined {
    return this.#anchor.name && formatName(this.#anchor.name);
  }

  get caNameDer(): Uint8Array | undefined {
    return copyOut(this.#anchor.name?.der);
  }

  /** A SubjectPublicKeyInfo in DER. */
  get publicKey(): Uint8Array {
    return new Uint8Array(this.#anchor.key.der);
  }

  get keyId(): Uint8Array {
    return new Uint8Array(this.#anchor.keyId);
  }

  get title(): string | undefined {
    return this.#anchor.info?.title;
  }

  get titleLanguage(): string | undefined {
    return this.#anchor.info?.language;
  }

  /** A NameConstraints in DER. */
  get nameConstraints(): Uint8Array | undefined {
    const { names } = this.#anchor.limits;
    return names === ANY_NAME ? undefined : copyOut(encodeNameConstraints(names));
  }

  /** Undefined for any policy. */
  get policies(): string[] | undefined {
    return this.#anchor.limits.policies?.slice();
  }

  get policyFlags(): PolicyFlagName[] {
    return flagsSet(this.#anchor.limits.flags);
  }

  get pathLength(): number | undefined {
    return this.#anchor.pathLength;
  }

  /** The purposes that the anchor adds, by name where they have one. Undefined for any. */
  get purposes(): string[] | undefined {
    return this.#anchor.purposes?.map(purposeName);
  }

  get distrustAfter(): Date | undefined {
    const { distrustAfter } = this.#anchor;
    return distrustAfter && new Date(distrustAfter);
  }

  /** True for a distrust record. It is no root, but bars its key from every path: never trust its certificate. */
  get distrusted(): boolean {
    return this.#anchor.distrust !== undefined;
  }

  /** That a root is in, or that a manager is held to. Undefined for a distrust record, or a manager of every set. */
  get sets(): string[] | undefined {
    return shownSets(this.#anchor)?.slice();
  }

  get extensions(): { oid: string; critical: boolean; value: Uint8Array }[] {
    return [...this.#anchor.extensions].map(([oid, { critical, value }]) => ({
      oid,
      critical,
      value: new Uint8Array(value),
    }));
  }

  /** The TrustAnchorChoice. */
  toDer(): Uint8Array {
    return new Uint8Array(this.#anchor.der);
  }

  equals(other: TrustAnchor): boolean {
    return TrustAnchor.unwrap(other).hash === this.#anchor.hash;
  }

  /** For people; its layout may change. */
  toString(): string {
    return outline({ TrustAnchor: describeAnchor(this.#anchor) });
  }
}

function copyOut(bytes: Buffer | undefined): Uint8Array | undefined {
  return bytes && new Uint8Array(bytes);
}

function nameIn(input: string | Uint8Array): Name {
  if (typeof input === 'string') return parseName(input);
  const name = ifDecodable(() => new Name(readDer(copyIn(input, 'a CA name that is no string'))));
  if (!name || name.isEmpty)
    throw new TampHsmError('ERR_INVALID_NAME', `the CA name is ${name ? 'empty' : 'not a Name in DER'}`);
  return name;
}

function keyIn(input: PublicKeyInput): PublicKey {
  if (input instanceof KeyObject && input.type !== 'public')
    throw usageError(`a public key is needed, not a ${input.type} one`);
  const encoded = input instanceof KeyObject ? input.export({ type: 'spki', format: 'der' }) : input;
  return parsePublicKey(onlyOne(blocksIn(encoded, 'a public key'), 'public key').der);
}

function additions(options: TrustAnchorOptions | null, own: Name): Additions {
  const { nameConstraints, policies, policyFlags, pathLength, purposes, distrustAfter, title, keyId } =
    checkOptions(options ?? {}, [
      'purposes',
      'distrustAfter',
      'nameConstraints',
      'policies',
      'policyFlags',
      'pathLength',
      'title',
      'keyId',
    ]);
  checkLists({ policies, policyFlags, purposes });
  if (purposes?.length === 0) throw new AnchorError('its list of purposes is empty');
  if (title !== undefined && typeof title !== 'string') throw usageError('title must be a string');
  if (pathLength !== undefined && !(Number.isSafeInteger(pathLength) && pathLength >= 0)) {
    throw new AnchorError('its path length must be a whole number from 0');
  }
  if (policyFlags?.some((flag) => !POLICY_FLAGS.includes(flag)))
    throw new AnchorError('it sets an unknown policy flag');
  const encoded =
    nameConstraints === undefined || nameConstraints === null
      ? undefined
      : readDer(copyIn(nameConstraints, 'nameConstraints'));
  const names = encoded && readNameConstraints(encoded.expect(Tag.sequence, 'the name constraints'));
  if (names) warnOfDoubtfulLimits(names, own);
  return {
    title,
    policies,
    pathLength,
    flags: policyFlags,
    purposes: purposes && [...new Set(purposes.map(purposeIn))],
    distrustAfter: distrustAfter === undefined ? undefined : dateIn(distrustAfter, 'distrustAfter'),
    keyId: keyId && copyIn(keyId, 'keyId'),
    names,
  };
}

/** A program that passes such a limit must keep running, so this is a warning of the process and no error. */
function warnOfDoubtfulLimits(names: NameConstraints, own: Name): void {
  for (const subtree of [...permittedSubtrees(names), ...names.excluded]) {
    const reason = whyIdle(subtree, own) ?? doubtAbout(subtree, own)?.reason;
    if (reason)
      process.emitWarning(
        printable(`the limit ${formatGeneralName(subtree)} may not do its job: ${reason}`),
        {
          type: 'TampHsmWarning',
          code: 'TAMP_HSM_DOUBTFUL_LIMIT',
        },
      );
  }
}
