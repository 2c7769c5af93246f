// Signers that are certified through a path from an anchor (RFC 5934 §1.2, §7; RFC 6010 §3).
import type { Anchor } from '../anchor/anchor.js';
import { type ApprovalRule, approvalRuleOf } from '../anchor/approval-rule.js';
import { ALL_CONTENT, contentConstraintsOf, delegate, NO_CONTENT } from '../anchor/content-constraints.js';
import { limitsInExtensions, narrowing, type PathLimits } from '../anchor/limits.js';
import { splitTrust, type Trust } from '../anchor/trust.js';
import { sha256Hex } from '../common/bytes.js';
import { memoize, uniqueBy } from '../common/collections.js';
import { ifDecodable } from '../der/read.js';
import { attachedCertificates, verifies } from '../message/envelope.js';
import { Refusal, toRefusal } from '../message/status.js';
import { describeFailure, type PathFailure, validPaths } from '../path/search.js';
import type { ValidPath } from '../path/validate.js';
import { keyIdOf } from '../x509/certificate.js';
import { parseCrl } from '../x509/crl.js';
import { allowsUsage, Ext, KeyUsage } from '../x509/extensions.js';
import type { PublicKey } from '../x509/public-key.js';
import {
  approvalsFor,
  badSignature,
  checkMaySign,
  type SignatureClaim,
  HANDLED_EXTENSIONS,
  type Signer,
} from './signer.js';
import { type Authority, checkAffordable } from './subordination.js';

/** A root in a set can give no authority, and a crowd of them under a manager's name must not use up the search. */
const certifiers = memoize((anchors: readonly Anchor[]): Trust => {
  const { roots, distrusted } = splitTrust(anchors);
  return { roots: roots.filter((anchor) => anchor.content ?? !anchor.sets), distrusted };
});

export function certifiedSigner(claim: SignatureClaim): Signer {
  const { signature, anchors, crypto, now } = claim;
  const attached = uniqueBy(signature.certificates, sha256Hex);
  const candidates = attachedCertificates({ certificates: attached });
  const [first, ...others] = candidates.filter((item) =>
    ifDecodable(() => keyIdOf(item))?.equals(signature.keyId),
  );
  if (!first) {
    if (candidates.length < attached.length)
      throw new Refusal('badCertificate', 'a certificate does not decode');
    throw new Refusal('noTrustAnchor', 'no anchor or certificate has the key id of the signer');
  }
  const paths = validPaths({
    targets: [first, ...others],
    candidates,
    trust: certifiers(anchors),
    at: now,
    verifier: crypto.verify,
    crls: signature.crls.flatMap((der) => ifDecodable(() => parseCrl(der)) ?? []),
    handledExtensions: HANDLED_EXTENSIONS,
  });
  let refusal: Refusal | undefined;
  const signedBy = memoize((key: PublicKey) => verifies(signature, key, crypto.verify));
  // RFC 6010 §6: one path that gives the authority is enough.
  for (;;) {
    const next = paths.next();
    if (next.done) throw refusal ?? pathRefusal(next.value);
    try {
      if (!signedBy(next.value.target.key)) throw badSignature();
      return signerOf(next.value, claim);
    } catch (error) {
      refusal = toRefusal(error, 'badCertificate');
    }
  }
}

function pathRefusal(failure: PathFailure): Refusal {
  if (failure.unsupported) return toRefusal(failure.unsupported);
  return new Refusal(
    failure.rule === 'revoked' ? 'revokedCertificate' : 'noTrustAnchor',
    describeFailure(failure),
  );
}

function signerOf(path: ValidPath, claim: SignatureClaim): Signer {
  const { key, extensions } = path.target;
  // RFC 5934 §4.9 lists only anchors as its signers.
  if (claim.type === 'seqNumAdjust')
    throw new Refusal('notAuthorized', 'only an anchor may adjust its counter');
  if (!allowsUsage(extensions, KeyUsage.digitalSignature, KeyUsage.nonRepudiation)) {
    throw new Refusal('notAuthorized', "the signer's certificate is not for signing");
  }
  const content = pathContent(path, claim.anchors[0]);
  const sets = setsOn(path, claim.anchors);
  checkMaySign(claim, { content, sets });
  const approvals = approvalsFor(claim, key);
  for (const rule of rulesOn(path, claim)) approvals.demand(rule);
  return { kind: 'certified', key, authority: { content, limits: pathLimits(path), sets, approvals } };
}

/** A key's rule follows it wherever it stands on a path, or another anchor could certify it out of that rule. */
function rulesOn(
  { anchor, certificates }: ValidPath,
  { anchors }: SignatureClaim,
): (ApprovalRule | undefined)[] {
  const keys = new Set([anchor, ...certificates].map(({ key }) => key.fingerprint));
  return [
    ...anchors.filter(({ key }) => keys.has(key.fingerprint)).map(({ approvalRule }) => approvalRule),
    ...certificates.map(({ extensions }) => approvalRuleOf(extensions)),
  ];
}

/** A manager's hold follows its key in the same way, as its certificate may come from a signer that has none. */
function setsOn(
  { anchor, certificates }: ValidPath,
  anchors: readonly Anchor[],
): readonly string[] | undefined {
  const keys = new Set(certificates.map(({ key }) => key.identity));
  return anchors
    .filter(({ content, key }) => content && keys.has(key.identity))
    .reduce((held, { sets }) => sets?.filter((set) => held?.includes(set) ?? true) ?? held, anchor.sets);
}

function pathContent({ anchor, certificates }: ValidPath, apex: Anchor): Authority['content'] {
  const initial = anchor.content ?? (anchor === apex ? ALL_CONTENT : NO_CONTENT);
  return certificates.reduce(
    (held, { extensions }) => delegate(held, contentConstraintsOf(extensions) ?? NO_CONTENT),
    initial,
  );
}

/** An anchor's flags have no skip counts, so one that is set anywhere on the path binds, the signer's own included. */
function pathLimits({ anchor, certificates, policies }: ValidPath): PathLimits {
  let { limits } = anchor;
  for (const { extensions } of certificates) {
    const own = { ...limitsInExtensions(extensions), policies: undefined };
    checkAffordable(limits, own);
    limits = { ...limits, ...narrowing(limits, own) };
  }
  // A path that never mentions policies leaves the anchor's as they are.
  const mentioned = certificates.some(({ extensions }) => extensions.has(Ext.certificatePolicies));
  return mentioned ? { ...limits, policies } : limits;
}
