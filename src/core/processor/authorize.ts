// Finds out who signed a request, and whether they may (RFC 5934 §1.2).
import type { Anchor } from '../anchor/anchor.js';
import { secretLength, wrappedKeyOf } from '../anchor/contingency.js';
import { isBarred } from '../anchor/trust.js';
import { groupBy, memoize } from '../common/collections.js';
import { OwnExt } from '../common/own-oids.js';
import { hex } from '../common/text.js';
import { verifies } from '../message/envelope.js';
import { decoding, Refusal, toRefusal } from '../message/status.js';
import { unprocessedExtension } from '../path/extensions.js';
import { parsePublicKey } from '../x509/public-key.js';
import { Unapproved } from './approvals.js';
import { certifiedSigner } from './certified.js';
import {
  approvalsFor,
  badSignature,
  checkMaySign,
  type SignatureClaim,
  HANDLED_EXTENSIONS,
  type Signer,
} from './signer.js';
import { signingAnchors } from './state.js';

const byKeyId = memoize((anchors: readonly Anchor[]) => groupBy(anchors, ({ keyId }) => hex(keyId)));

export function authorizeSigner(claim: SignatureClaim): Signer {
  const { signature, anchors } = claim;
  if (signature.contingencySecret) return contingencySigner(claim, signature.contingencySecret);
  const refusals: Refusal[] = [];
  // RFC 5934 §8: key ids can collide, so every key that bears this one is tried.
  const attempts = (byKeyId(anchors).get(hex(signature.keyId)) ?? []).map(
    (anchor) => () => anchorSigner(claim, anchor),
  );
  for (const attempt of [...attempts, () => asItsAnchor(claim, certifiedSigner(claim))]) {
    try {
      return attempt();
    } catch (error) {
      refusals.push(toRefusal(error));
    }
  }
  throw refusals.reduce((best, refusal) => (rank(refusal) > rank(best) ? refusal : best));
}

/** The key id is not signed, so anyone could point an anchor's request at a weaker certificate for the same key. */
function asItsAnchor(claim: SignatureClaim, certified: Signer): Signer {
  const anchor = signingAnchors(claim.anchors).find(
    ({ key }) => key.fingerprint === certified.key.fingerprint,
  );
  try {
    return anchor ? anchorSigner(claim, anchor) : certified;
  } catch (error) {
    if (error instanceof Refusal) return certified;
    throw error;
  }
}

/** How far an attempt got. What is not listed is a key or algorithm that could not be tried. */
function rank(refusal: Refusal): number {
  const { status } = refusal;
  if (refusal instanceof Unapproved) return 4;
  if (status === 'noTrustAnchor' || status === 'badCertificate') return 0;
  return 2 + ['signatureFailure', 'notAuthorized', 'revokedCertificate'].indexOf(status);
}

function anchorSigner(claim: SignatureClaim, anchor: Anchor): Signer {
  const { key, content, limits, extensions, approvalRule, sets } = anchor;
  if (!verifies(claim.signature, key, claim.crypto.verify)) throw badSignature();
  if (anchor === claim.anchors[0]) {
    if (approvalRule) approvalsFor(claim, key).demand(approvalRule);
    return { kind: 'apex', key };
  }
  if (isBarred(anchor, claim.anchors)) throw new Refusal('notAuthorized', 'the signer is distrusted');
  if (!content)
    throw new Refusal(
      'notAuthorized',
      `the signer is ${anchor.distrust ? 'distrusted' : 'an identity anchor'}`,
    );
  const unknown = unprocessedExtension(extensions, [...HANDLED_EXTENSIONS, OwnExt.sets]);
  if (unknown)
    throw new Refusal('notAuthorized', `the signer's anchor has the unknown critical extension ${unknown}`);
  checkMaySign(claim, { content, sets });
  const approvals = approvalsFor(claim, key);
  approvals.demand(approvalRule);
  return { kind: 'anchor', key, authority: { content, limits, sets, approvals } };
}

/** RFC 5934 §4.5. The store cannot know this key's id, and never falls back to the operational key. */
function contingencySigner({ type, signature, anchors, crypto }: SignatureClaim, secret: Buffer): Signer {
  if (type !== 'apexUpdate')
    throw new Refusal('badUnsignedAttrs', 'a contingency secret belongs only in an apex update');
  const contingency = wrappedKeyOf(anchors[0].extensions);
  if (!contingency) throw new Refusal('contingencyPublicKeyDecrypt', 'the apex has no contingency key');
  const plaintext =
    secret.length === secretLength(contingency) ? crypto.unwrap(secret, contingency.wrapped) : undefined;
  if (!plaintext)
    throw new Refusal('contingencyPublicKeyDecrypt', 'the secret does not unwrap the contingency key');
  const key = decoding('contingencyPublicKeyDecrypt', () => parsePublicKey(plaintext));
  if (!verifies(signature, key, crypto.verifyOnce)) throw badSignature();
  return { kind: 'contingency', key };
}
