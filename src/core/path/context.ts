import type { Anchor } from '../anchor/anchor.js';
import { isWithin } from '../anchor/limits.js';
import type { Trust } from '../anchor/trust.js';
import { groupBy, memoize } from '../common/collections.js';
import type { Certificate } from '../x509/certificate.js';
import type { Crl } from '../x509/crl.js';
import { isSignedOnHost } from '../x509/host-signature.js';
import type { Name } from '../x509/name.js';
import { subtreeCount } from '../x509/name-constraints.js';
import type { PublicKey } from '../x509/public-key.js';
import { isSignedBy, type Signed, type Verifier } from '../x509/signature.js';
import { Budget } from './failure.js';
import type { Use } from './use.js';

export interface ValidationOptions {
  /** Its lists must not change afterwards, as their indexes are kept. */
  readonly trust: Trust;
  /** Untrusted certificates, in any order. */
  readonly candidates: readonly Certificate[];
  readonly at: Date;
  /** A store's own, for the path of a TAMP signer. By default the host checks, and knows more algorithms. */
  readonly verifier?: Verifier;
  /** What an application wants of the target. A TAMP signer and a CRL's signer have none. */
  readonly use?: Use;
  readonly crls?: readonly Crl[];
  /** Whether every certificate needs a CRL that clears it. If not, CRLs can only revoke. */
  readonly requireCrls?: boolean;
  /** Critical extensions that the caller processes itself. */
  readonly handledExtensions?: readonly string[];
  /** The target will be validated again, so the check of its signature is worth keeping, as a CA's is. */
  readonly repeated?: boolean;
}

/** The valid paths from an anchor to a certificate that may have signed a CRL, each from the anchor down. */
export type SignerSearch = (
  signer: Certificate,
  anchor: Anchor,
  context: PathContext,
) => Iterable<readonly Certificate[]>;

const recordsByKey = memoize((records: readonly Anchor[]) => groupBy(records, ({ key }) => key.identity));

/** The last key that a CA's certificate or a CRL verified under. It depends on their bytes alone, and ends with them. */
const verifiedOnHost = new WeakMap<Signed, PublicKey>();

/** What all the paths of one search share: its inputs, its budget and the signatures checked so far. */
export class PathContext {
  readonly options: ValidationOptions;
  readonly budget: Budget = new Budget();
  readonly #search: SignerSearch;
  readonly #verdicts: { signed: Signed; key: PublicKey; verdict: boolean }[] = [];
  /** The CRL signers whose own paths are being checked. */
  readonly #pending: Certificate[] = [];
  #crls: ReadonlyMap<string, readonly Crl[]> | undefined;
  #candidates: ReadonlyMap<string, readonly Certificate[]> | undefined;

  constructor(options: ValidationOptions, search: SignerSearch) {
    this.options = options;
    this.#search = search;
  }

  crlsFrom(issuer: Name): readonly Crl[] {
    this.#crls ??= groupBy(this.options.crls ?? [], (crl) => crl.issuer.canonical);
    return this.#crls.get(issuer.canonical) ?? [];
  }

  /** By the canonical form of their subject. */
  candidatesNamed(subject: string): readonly Certificate[] {
    this.#candidates ??= groupBy(this.options.candidates, (certificate) => certificate.subject.canonical);
    return this.#candidates.get(subject) ?? [];
  }

  /** Whether a CRL's signer has a valid path that `fits`. It has none while that is being found out, so it cannot vouch for itself. */
  certifiesSigner(
    signer: Certificate,
    anchor: Anchor,
    fits: (path: readonly Certificate[]) => boolean,
  ): boolean {
    if (this.#pending.some(({ der }) => der.equals(signer.der))) return false;
    this.#pending.push(signer);
    try {
      for (const path of this.#search(signer, anchor, this)) if (fits(path)) return true;
      return false;
    } finally {
      this.#pending.pop();
    }
  }

  /** A limited manager's record carries its limits, and binds only under the anchors that are within them. */
  isDistrusted(key: PublicKey, { limits }: Anchor): boolean {
    const records = recordsByKey(this.options.trust.distrusted);
    if (records.size === 0) return false;
    return (records.get(key.identity) ?? []).some((record) => {
      this.budget.spend('comparisons', subtreeCount(limits.names) * subtreeCount(record.limits.names));
      return isWithin(limits, record.limits);
    });
  }

  /** `lasting` marks what later searches are likely to meet again. The budget is spent all the same. */
  isSignedBy(signed: Signed, key: PublicKey, lasting = true): boolean {
    const known = this.#verdicts.find((item) => item.signed === signed && item.key.der.equals(key.der));
    if (known) return known.verdict;
    this.budget.spend('signatures');
    const { verifier, repeated = false } = this.options;
    const verdict = verifier
      ? isSignedBy(signed, key, verifier)
      : verifiedOnHost.get(signed)?.der.equals(key.der) || isSignedOnHost(signed, key);
    if (verdict && (lasting || repeated) && !verifier) verifiedOnHost.set(signed, key);
    this.#verdicts.push({ signed, key, verdict });
    return verdict;
  }
}
