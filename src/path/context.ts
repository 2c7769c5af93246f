import { groupBy } from '../common/collections.js';
import type { Crl } from '../x509/crl.js';
import type { Name } from '../x509/name.js';
import type { PublicKey } from '../x509/public-key.js';
import { isSignedBy, type Signed, type Verifier } from '../x509/signature.js';
import { Budget } from './failure.js';

export interface PathOptions {
  readonly at: Date;
  readonly verifier: Verifier;
  readonly crls?: readonly Crl[];
  /** Whether every certificate needs a CRL that clears it. If not, CRLs can only revoke. */
  readonly requireCrls?: boolean;
  /** Critical extensions that the caller processes itself. */
  readonly handledExtensions?: readonly string[];
}

/** What all the paths of one search share: its inputs, its budget and the signatures checked so far. */
export class PathContext {
  readonly options: PathOptions;
  readonly budget: Budget = new Budget();
  readonly #crls: ReadonlyMap<string, readonly Crl[]>;
  readonly #verdicts = new Map<Signed, Map<string, boolean>>();

  constructor(options: PathOptions) {
    this.options = options;
    this.#crls = groupBy(options.crls ?? [], (crl) => crl.issuer.canonical);
  }

  crlsFrom(issuer: Name): readonly Crl[] {
    return this.#crls.get(issuer.canonical) ?? [];
  }

  isSignedBy(signed: Signed, key: PublicKey): boolean {
    const verdicts = this.#verdicts.get(signed) ?? new Map<string, boolean>();
    const encoded = key.der.toString('latin1');
    let verdict = verdicts.get(encoded);
    if (verdict === undefined) {
      this.budget.spend('signatures');
      verdict = isSignedBy(signed, key, this.options.verifier);
      this.#verdicts.set(signed, verdicts.set(encoded, verdict));
    }
    return verdict;
  }
}
