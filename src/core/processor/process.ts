import { wrappedKeyOf } from '../anchor/contingency.js';
import { memoize } from '../common/collections.js';
import { MAX_MESSAGE_BYTES } from '../common/limits.js';
import { DerError, ifDecodable } from '../der/read.js';
import { SIGNED_DATA } from '../formats/containers.js';
import {
  type Envelope,
  MissingContent,
  peekContentType,
  readEnvelope,
  readSignature,
  type Signature,
} from '../message/envelope.js';
import { type Reason, reasonsOf } from '../message/reasons.js';
import type { Remarks, Reply, StoreListing } from '../message/reply.js';
import { type FeedPosition, moveOf, positionOf, whyOf } from '../message/request-attributes.js';
import { decodeRequest, type Request, salvageRef } from '../message/request.js';
import { decoding, Refusal, REFUSALS_OF_A_PAST_REQUEST, toRefusal } from '../message/status.js';
import { isTargeted } from '../message/store-name.js';
import { contentTypeOf, isRequestType, messageTypeOf, REPLY_TO, type RequestType } from '../message/types.js';
import type { EntryVerdict } from './admission.js';
import { applyApexUpdate } from './apex.js';
import { Unapproved } from './approvals.js';
import { authorizeSigner } from './authorize.js';
import { consume, seqNumOf } from './counters.js';
import { advance, checkFeedName, handedOver, isPublication, moved } from './feed/order.js';
import { approvalsFor, type SignatureClaim, type Signer } from './signer.js';
import { type Crypto, signingAnchors, type StoreState } from './state.js';
import { type Applied, applyCommunityUpdate, applyUpdate } from './update.js';

export interface Incoming {
  readonly bytes: Buffer;
  /** What the transport says that it is. */
  readonly declaredType?: RequestType;
  /** The only feed that the store may take, unless it has recorded another. */
  readonly feedName?: string | undefined;
}

/** The reply may be sent only once `state` is stored. */
export interface Decision extends Applied {
  readonly reply: Reply;
  readonly contentType: string;
  /** The key id that the message names, true or not. */
  readonly keyId: Buffer | undefined;
  /** Set once the signature has verified and the signer is authorized. */
  readonly signer: Signer | undefined;
  /** Set once it has decoded. */
  readonly request?: Request | undefined;
  /** The signer's reason, and the key ids of the approvers who counted. */
  readonly why?: string | undefined;
  readonly approvedBy?: readonly string[];
  /** Of a publication. */
  readonly position?: FeedPosition | undefined;
  readonly reasons?: readonly Reason[];
}

/** Decides one request. Throws `DerError` only if it is so far from a message that no error can answer it. */
export function decide(
  state: StoreState,
  { bytes, declaredType, feedName }: Incoming,
  crypto: Crypto,
  now: Date,
): Decision {
  if (bytes.length > MAX_MESSAGE_BYTES) throw new DerError(`it is larger than ${MAX_MESSAGE_BYTES} bytes`);
  const outerType = peekContentType(bytes);
  if (outerType === undefined) throw new DerError('it is not a TAMP message');
  let envelope: Envelope | undefined;
  let signature: Signature | undefined;
  let signer: Signer | undefined;
  let request: Request | undefined;
  try {
    // RFC 5934 §2: a signed CMS message, to the profile, of a request's content type.
    envelope = readEnvelope(bytes);
    const { contentType, payload } = envelope;
    const type = requestTypeOf(contentType, declaredType);
    signature = readSignature(envelope);
    // RFC 5934 §4: the syntax of that type.
    request = decodeRequest(type, payload);
    const claim = { type, envelope, signature, anchors: state.anchors, crypto, now };
    // RFC 5934 §1.2 and §5: the signature verifies, and its signer may send this type.
    signer = authorizeSigner(claim);
    // RFC 5934 §4.1: it is addressed to this store.
    checkTarget(request, state);
    const why = decoding('badSignedAttrs', () => whyOf(claim.signature));
    // RFC 5934 §6: its number is new. Then §4.1 to §4.9, by its type.
    const applied = applyInOrder(state, request, signer, claim, feedName);
    const statuses = applied.verdicts.map(({ status }) => status);
    const reply = {
      type: REPLY_TO[type],
      ref: request.ref,
      terse: request.terse,
      statuses,
      remarks: { notHeld: applied.verdicts.flatMap(({ notHeld }, index) => (notHeld ? index : [])) },
      ...listingOf(applied.state, request.terse),
    };
    return {
      state: applied.state,
      verdicts: applied.verdicts,
      reply,
      contentType,
      keyId: signature.keyId,
      signer,
      request,
      why,
      position: ifDecodable(() => positionOf(claim.signature)),
      reasons: reasonsOf(signature),
      approvedBy: [...approvalsFor(claim, signer.key).counted],
    };
  } catch (error) {
    const declared = outerType === SIGNED_DATA && declaredType ? contentTypeOf(declaredType) : outerType;
    const contentType = (error instanceof MissingContent ? error : envelope)?.contentType ?? declared;
    const ref =
      envelope && isRequestType(messageTypeOf(contentType)) ? salvageRef(envelope.payload) : undefined;
    const refusal = toRefusal(error);
    return refuse(state, { contentType, keyId: signature?.keyId, signer }, ref, refusal, {
      inEffect:
        request && isRepeatInEffect(state, request, signer, refusal, crypto) && !movesAway(state, signature),
      tally: refusal instanceof Unapproved ? refusal.tally : undefined,
    });
  }
}

function movesAway({ feed }: StoreState, signature: Signature | undefined): boolean {
  const name = signature && ifDecodable(() => moveOf(signature));
  return name !== undefined && name !== feed?.name;
}

/** Whether a request that is refused as a repeat would change nothing, which tells "already applied" from "voided". */
function isRepeatInEffect(
  state: StoreState,
  request: Request,
  signer: Signer | undefined,
  { status }: Refusal,
  crypto: Crypto,
): boolean {
  const { name, anchors, communities, counters } = state;
  if (request.type === 'apexUpdate') {
    // Its signer is gone once it has been applied.
    return (
      REFUSALS_OF_A_PAST_REQUEST.has(status) &&
      isTargeted(request.ref.target, name, communities) &&
      request.apex.equals(anchors[0].der) &&
      !(request.clearAnchors && anchors.length > 1) &&
      !(request.clearCommunities && communities.length > 0)
    );
  }
  if (!signer || status !== 'seqNumFailure' || request.type === 'statusQuery') return false;
  const again = ifDecodable(() => apply(state, request, signer, crypto));
  return (
    again?.state.anchors === anchors &&
    again.verdicts.every((verdict) => verdict.status === 'success') &&
    again.state.communities.toSorted().join() === communities.toSorted().join() &&
    [...again.state.counters].every(([key, { preset }]) => preset === counters.get(key)?.preset)
  );
}

/** An error leaves the state as it was, counters included. */
export function refuse(
  state: StoreState,
  about: Pick<Decision, 'contentType' | 'keyId' | 'signer'>,
  ref: Reply['ref'],
  refusal: Refusal,
  remarks?: Remarks,
): Decision {
  const verdict: EntryVerdict = { status: refusal.status, reason: refusal.message };
  return {
    ...about,
    state,
    verdicts: [verdict],
    reply: { type: 'error', about: about.contentType, statuses: [refusal.status], ref, remarks },
  };
}

function requestTypeOf(contentType: string, declared: RequestType | undefined): RequestType {
  const type = messageTypeOf(contentType);
  if (!isRequestType(type))
    throw new Refusal('unsupportedTAMPMsgType', `${type ?? contentType} is not a TAMP request`);
  if (declared && declared !== type)
    throw new Refusal('decodeFailure', `it was sent as ${declared}, but is ${type}`);
  return type;
}

function checkTarget({ ref: { target } }: Request, { name, communities }: StoreState): void {
  if (target.kind === 'otherName')
    throw new Refusal('unsupportedTargetIdentifier', 'a store has no otherName');
  if (!isTargeted(target, name, communities))
    throw new Refusal('incorrectTarget', 'it is addressed to other stores');
}

/** Uses up the signer's number, and keeps track of the feed that the store follows. */
function applyInOrder(
  state: StoreState,
  request: Request,
  signer: Signer,
  { signature, crypto }: SignatureClaim,
  feedName: string | undefined,
): Applied {
  if (request.type === 'update' && isPublication(signature)) {
    const position = decoding('badSignedAttrs', () => positionOf(signature));
    checkFeedName(state, position, signer, feedName);
    const used = consume(state, signer, request);
    const feed = position && advance(state, position, signer, request, signature);
    return applyUpdate({ ...used, feed }, request, {
      authority: signer.authority,
      crypto,
      isPublication: true,
    });
  }
  const applied = apply(consume(state, signer, request), request, signer, crypto);
  const next = decoding('badSignedAttrs', () => moveOf(signature));
  const feed =
    next === undefined ? handedOver(state, applied, request, signer) : moved(state, next, signer, request);
  return feed === state.feed ? applied : { ...applied, state: { ...applied.state, feed } };
}

function apply(state: StoreState, request: Request, signer: Signer, crypto: Crypto): Applied {
  switch (request.type) {
    case 'statusQuery':
      return { state, verdicts: [] };
    case 'seqNumAdjust':
      return { state, verdicts: [{ status: 'success' }] };
    case 'update':
      return applyUpdate(state, request, { authority: signer.authority, crypto });
    case 'apexUpdate':
      return applyApexUpdate(state, request, signer, crypto);
    case 'communityUpdate':
      return applyCommunityUpdate(state, request);
  }
}

const listing = memoize((anchors: StoreState['anchors']) => ({
  keyIds: anchors.map(({ keyId }) => keyId),
  anchors: anchors.map(({ der }) => der),
  wrapAlgorithm: wrappedKeyOf(anchors[0].extensions)?.algorithm,
}));

export function listingOf(state: StoreState, terse: boolean): StoreListing {
  const signers = terse ? [] : signingAnchors(state.anchors);
  const seqNums = signers.map((anchor) => ({ keyId: anchor.keyId, seqNum: seqNumOf(state, anchor) }));
  return { communities: state.communities, seqNums, ...listing(state.anchors) };
}
