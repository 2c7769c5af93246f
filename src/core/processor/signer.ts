import { maySource } from '../anchor/content-constraints.js';
import { setWords } from '../anchor/sets.js';
import { memoize } from '../common/collections.js';
import { OwnExt } from '../common/own-oids.js';
import type { Envelope, Signature } from '../message/envelope.js';
import { Refusal } from '../message/status.js';
import { contentTypeOf, type RequestType } from '../message/types.js';
import { Ext } from '../x509/extensions.js';
import type { PublicKey } from '../x509/public-key.js';
import { Approvals } from './approvals.js';
import type { Crypto, StoreState } from './state.js';
import type { Authority } from './subordination.js';

/** Someone whose signature has verified, and who may sign this type of request. */
export type Signer =
  | { readonly kind: 'apex' | 'contingency'; readonly key: PublicKey; readonly authority?: undefined }
  | { readonly kind: 'anchor' | 'certified'; readonly key: PublicKey; readonly authority: Authority };

/** A request that is said to be signed, and what it takes to find out. */
export interface SignatureClaim {
  readonly type: RequestType;
  readonly envelope: Envelope;
  readonly signature: Signature;
  readonly anchors: StoreState['anchors'];
  readonly crypto: Crypto;
  readonly now: Date;
}

export const HANDLED_EXTENSIONS: readonly string[] = [
  Ext.contentConstraints,
  Ext.contingencyKey,
  OwnExt.approvalRule,
];

/** By the signer's key, so that trying several paths to it does not repeat the work. */
const approvalsByKey = memoize<SignatureClaim, Map<string, Approvals>>(() => new Map());

export function approvalsFor(claim: SignatureClaim, signer: PublicKey): Approvals {
  const known = approvalsByKey(claim);
  const approvals =
    known.get(signer.fingerprint) ??
    new Approvals(claim.envelope, claim.signature, signer, claim.crypto.verify);
  known.set(signer.fingerprint, approvals);
  return approvals;
}

export function badSignature(): Refusal {
  return new Refusal('signatureFailure', 'the signature does not verify');
}

/** For every signer but the apex (RFC 6010 §3.5). */
export function checkMaySign(
  { type, signature }: SignatureClaim,
  { content, sets }: Pick<Authority, 'content' | 'sets'>,
): void {
  if (type === 'apexUpdate')
    throw new Refusal('notAuthorized', 'only the apex or its contingency key may replace the apex');
  // Communities decide which requests reach a store, whatever set those are about.
  if (sets && type === 'communityUpdate')
    throw new Refusal(
      'notAuthorized',
      `the signer is held to ${setWords(sets)}, and can change no community`,
    );
  if (!maySource(content, contentTypeOf(type), signature.attributes)) {
    throw new Refusal('notAuthorized', `the signer's content constraints do not allow this ${type}`);
  }
}
