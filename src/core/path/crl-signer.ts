// Who may have signed a CRL (RFC 5280 §6.3.3(f), (g)).
import type { Anchor } from '../anchor/anchor.js';
import { ifDecodable } from '../der/read.js';
import { Unsupported } from '../x509/algorithm.js';
import type { Certificate } from '../x509/certificate.js';
import type { Crl } from '../x509/crl.js';
import { allowsUsage, basicConstraints, Ext, type Extensions, KeyUsage } from '../x509/extensions.js';
import type { Name } from '../x509/name.js';
import type { PublicKey } from '../x509/public-key.js';
import type { PathContext } from './context.js';

/** The anchor, or a certificate of the path that has been validated. */
export interface Issuer {
  readonly name: Name;
  readonly key: PublicKey;
  readonly extensions: Extensions;
}

/** The path down to a certificate's issuer. */
export interface Above {
  readonly anchor: Anchor;
  readonly issuers: readonly Issuer[];
}

/** Why a CRL that may speak for a certificate cannot be believed, if it cannot. */
export function signatureDoubt(
  crl: Crl,
  certificate: Certificate,
  above: Above,
  context: PathContext,
): string | undefined {
  let doubt = "a CRL is signed by no key that has its issuer's name and a valid path from the same anchor";
  for (const { key, extensions } of possibleSigners(crl, certificate, above, context)) {
    try {
      if (!context.isSignedBy(crl.signed, key)) continue;
      if (allowsUsage(extensions, KeyUsage.cRLSign)) return undefined;
      doubt = 'a CRL is signed by a key that may not sign CRLs';
    } catch (error) {
      if (!(error instanceof Unsupported)) throw error;
      doubt = `a CRL cannot be verified (${error.message})`;
    }
  }
  return doubt;
}

/** The cheapest first. No key is given before a path has vouched for it. */
function* possibleSigners(
  crl: Crl,
  certificate: Certificate,
  { anchor, issuers }: Above,
  context: PathContext,
): Generator<Omit<Issuer, 'name'>> {
  const onPath = issuers.filter(({ name }) => name.equals(crl.issuer));
  yield* onPath.toReversed();

  const delegated = !crl.issuer.equals(certificate.issuer);
  // Its CA has said in so many words that its holder publishes its status.
  if (delegated && certificate.subject.equals(crl.issuer) && isCrlKey(certificate)) yield certificate;

  // RFC 4158 §8.2: or else any CA under the anchor could give a key the issuer's name, and clear what it had revoked.
  const fits = (path: readonly Certificate[]): boolean =>
    delegated || path.every(({ issuer }) => issuers.some(({ name }) => name.equals(issuer)));
  for (const signer of context.candidatesNamed(crl.issuer.canonical)) {
    if (!isCrlKey(signer) || onPath.some(({ extensions }) => extensions === signer.extensions)) continue;
    if (context.certifiesSigner(signer, anchor, fits)) yield signer;
  }
}

/** Off the path, a name is not enough: the certificate must say that its key signs CRLs, or be a CA's. */
function isCrlKey({ extensions }: Certificate): boolean {
  return extensions.has(Ext.keyUsage) || ifDecodable(() => basicConstraints(extensions))?.ca === true;
}
