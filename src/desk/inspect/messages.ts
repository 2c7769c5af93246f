// Messages and anchor files as plain data, for `inspect` and `send`.
import { encodeInfoChoice } from '../../core/anchor/anchor-info.js';
import { type Anchor, parseAnchor } from '../../core/anchor/anchor.js';
import { checkAnchor } from '../../core/anchor/check.js';
import { describeAnchor, ifAny } from '../../core/anchor/describe.js';
import { Approvable } from '../client/approving.js';
import { TampHsmError, unlessFaulty } from '../../core/common/errors.js';
import { hex, isoTime } from '../../core/common/text.js';
import { ifDecodable, splitDer } from '../../core/der/read.js';
import { isStream } from '../../core/formats/containers.js';
import { readEncoded } from '../../core/formats/pem.js';
import type { Tally } from '../../core/message/approval.js';
import {
  type Envelope,
  readEnvelope,
  readSignature,
  type Signature,
  tampTypeOf,
} from '../../core/message/envelope.js';
import { isFeed, readFeed } from '../../core/message/feed.js';
import type { KeySeqNum, MessageRef } from '../../core/message/fields.js';
import { beatsFor, readHeartbeat } from '../../core/message/heartbeat.js';
import { readReplyAttributes } from '../../core/message/reply-attributes.js';
import { decodeReply, type Remarks, type Reply } from '../../core/message/reply.js';
import { moveOf, whyOf } from '../../core/message/request-attributes.js';
import { decodeRequest, type Request, type UpdateEntry } from '../../core/message/request.js';
import { formatTarget } from '../../core/message/target.js';
import { isRequestType, messageTypeOf } from '../../core/message/types.js';
import { readAlgorithm } from '../../core/x509/algorithm.js';
import { parseCertificate } from '../../core/x509/certificate.js';
import { formatName } from '../../core/x509/name-string.js';
import { defaultKeyId, describeKey, type PublicKey, shownKeyId } from '../../core/x509/public-key.js';
import { verifyOnHost } from '../../core/x509/signature.js';
import { LIST_MEANINGS, readStream } from './stream.js';

export type Description = Readonly<Record<string, unknown>>;

/** A part that is faulty is shown as such, so that the rest can still be read. */
function orProblem(describe: () => object): Description {
  try {
    return { ...describe() };
  } catch (error) {
    if (!(error instanceof TampHsmError)) throw error;
    return { problem: error.message };
  }
}

function describeEncodedAnchor(der: Buffer): Description {
  const anchor = parseAnchor(der);
  return { ...describeAnchor(anchor), problem: orProblem(() => checkAnchor(anchor)).problem };
}

const anchorInMessage = (der: Buffer): Description => orProblem(() => describeEncodedAnchor(der));

/** Removals and changes name a key and no id, so the id shown is the usual one for that key. */
function describeBareKey(key: PublicKey): Description {
  return { keyId: shownKeyId(key), key: describeKey(key) };
}

function describeEntry(entry: UpdateEntry): Description {
  if (entry.action === 'add') return { action: 'add', ...anchorInMessage(entry.anchor) };
  if (entry.action === 'remove') return { action: 'remove', ...describeBareKey(entry.key) };
  const { form, key, ...fields } = entry.change;
  const sets = Object.entries(fields).flatMap(([field, value]) => (value === undefined ? [] : field));
  // A change to a TrustAnchorInfo replaces all that it could show, so it is shown as the anchor that results.
  const result =
    entry.change.form === 'taInfo' &&
    anchorInMessage(encodeInfoChoice({ ...entry.change, keyId: entry.change.keyId ?? defaultKeyId(key) }));
  return { action: 'change', ...describeBareKey(key), form, sets, ...result, sha256: undefined };
}

function describeRef(ref: MessageRef | undefined): Description {
  return { target: ref && formatTarget(ref.target), seqNum: ref?.seqNum };
}

function describeSeqNums(numbers: readonly KeySeqNum[] | undefined): readonly Description[] | undefined {
  return ifAny(numbers ?? [])?.map(({ keyId, seqNum }) => ({ keyId: hex(keyId), seqNum }));
}

function describeRequest(request: Request): Description {
  const head = { type: request.type, ...describeRef(request.ref), terse: request.terse };
  switch (request.type) {
    case 'statusQuery':
    case 'seqNumAdjust':
      return head;
    case 'update':
      return {
        ...head,
        entries: request.entries.map(describeEntry),
        seqNums: describeSeqNums(request.seqNums),
      };
    case 'apexUpdate': {
      const { clearAnchors, clearCommunities, apexSeqNum } = request;
      return { ...head, clearAnchors, clearCommunities, apexSeqNum, apex: anchorInMessage(request.apex) };
    }
    case 'communityUpdate':
      return {
        ...head,
        removeAll: request.remove === 'all',
        remove: request.remove === 'all' ? [] : request.remove,
        add: request.add,
      };
  }
}

export function describeReply(reply: Reply): Description {
  const head = { type: reply.type, ...describeRef(reply.ref), statuses: reply.statuses };
  const { inEffect, notHeld = [], tally } = reply.remarks ?? {};
  if (reply.type === 'error') {
    const approvals = tally && describeTally(tally);
    return { ...head, about: messageTypeOf(reply.about) ?? reply.about, alreadyApplied: inEffect, approvals };
  }
  const { terse, usesApex, communities, wrapAlgorithm } = reply;
  return {
    ...head,
    notHeld: ifAny(notHeld),
    terse,
    usesApex,
    communities,
    keyIds: reply.keyIds?.map(hex),
    anchors: reply.anchors?.map(anchorInMessage),
    seqNums: describeSeqNums(reply.seqNums),
    contingencyWrapAlgorithm: wrapAlgorithm && readAlgorithm(splitDer(wrapAlgorithm)).id,
  };
}

/** Each is verified, as far as the request itself can say who signed it. */
function describeApprovals(message: Buffer, anchor: Anchor | undefined): Description | undefined {
  const approvable = new Approvable(message, anchor);
  const { approvals } = approvable;
  const tally = anchor && approvable.tally(anchor);
  const idsOf = (valid: boolean): string[] =>
    approvals.filter((approval) => approval.valid === valid).map(({ approver }) => shownKeyId(approver));
  if (!tally && approvals.length === 0) return undefined;
  return { approved: idsOf(true), ...(tally && describeTally(tally)), invalid: ifAny(idsOf(false)) };
}

function describeTally({ needed, approved, missing }: Tally): Description {
  return { needed, approved: approved.map(hex), missing: missing.map(hex) };
}

/** The contingency secret is never shown. */
function describeSigner(envelope: Envelope): Description {
  const { keyId, scheme, certificates, contingencySecret } = readSignature(envelope);
  const subjects = certificates.map(
    (der) => ifDecodable(() => formatName(parseCertificate(der).subject)) ?? '(does not decode)',
  );
  return {
    keyId: hex(keyId),
    algorithm: `${scheme.kind} with ${scheme.hash}`,
    contingency: contingencySecret && true,
    certificates: ifAny(subjects),
  };
}

/** Some published replies have an envelope that is not to the profile, and are shown all the same. */
function remarksIn(envelope: Envelope): Remarks | undefined {
  return unlessFaulty(() => readReplyAttributes(readSignature(envelope).attributes).remarks);
}

function asMessage(der: Buffer, approvable: Buffer = der, anchor?: Anchor): Description | undefined {
  const type = tampTypeOf(der);
  if (!type) return undefined;
  const envelope = readEnvelope(der);
  const body = isRequestType(type)
    ? describeRequest(decodeRequest(type, envelope.payload))
    : describeReply({ ...decodeReply(type, envelope.payload), remarks: remarksIn(envelope) });
  const signer = envelope.signedData && orProblem(() => describeSigner(envelope));
  const readable = isRequestType(type) && signer && !signer.problem;
  // With no anchor to ask for them, a fault of the signature is not this line's to report.
  const asked = readable && (anchor ?? readSignature(envelope).approvals.length > 0);
  const approvals = asked
    ? orProblem(() => describeApprovals(approvable, anchor) ?? { needed: 0 })
    : undefined;
  const said = (read: (signature: Signature) => string | undefined): string | undefined =>
    readable ? unlessFaulty(() => read(readSignature(envelope))) : undefined;
  return { type, signer, approvals, why: said(whyOf), movesToFeed: said(moveOf), ...body };
}

function describeFeed(der: Buffer, signer: Anchor | undefined): Description {
  const feed = readFeed(der);
  const { carried, last, publishedAt, publisher, position } = feed;
  const heartbeat = unlessFaulty(() => readHeartbeat(feed));
  return {
    kind: 'feed',
    ...verdictOn(der, signer),
    ...position,
    publishedAt: isoTime(publishedAt),
    heartbeat: heartbeat && { at: isoTime(heartbeat.at), ...describeBareKey(heartbeat.key) },
    publisher: describeBareKey(publisher),
    messages: [
      ...carried.map((message) =>
        orProblem(() => asMessage(message) ?? { problem: 'it is no TAMP message' }),
      ),
      asMessage(last, der, signer),
    ],
  };
}

/** Whether this anchor signed the request or the feed, and all that rides on it is whole too. */
function verdictOn(der: Buffer, signer: Anchor | undefined): Description {
  if (!signer) return { verified: false };
  const { problem } = orProblem(() => {
    const { feed, approvals } = new Approvable(der, signer);
    const heartbeat = feed && readHeartbeat(feed);
    if (approvals.some(({ valid }) => !valid)) return { problem: 'an approval on it does not verify' };
    if (heartbeat && !beatsFor(heartbeat, feed, heartbeat.key, verifyOnHost))
      return { problem: 'its heartbeat does not verify' };
    return {};
  });
  return { verified: problem === undefined, problem };
}

/** Nothing here shows that a store would take the message. It is verified only against a `signer`. */
export function describeMessageFile(bytes: Buffer, signer?: Anchor): Description | undefined {
  const blocks = ifDecodable(() => readEncoded(bytes)) ?? [];
  const [only] = blocks.length === 1 ? blocks : [];
  if (only && isStream(only.der)) {
    const messages = readStream(only.der).map(({ label, message }) => ({
      list: label,
      meaning: LIST_MEANINGS.get(label ?? ''),
      ...asMessage(message),
    }));
    return { kind: 'stream', verified: false, messages };
  }
  if (only && isFeed(only.der)) return describeFeed(only.der, signer);
  const message = only && asMessage(only.der, only.der, signer);
  return message && { kind: 'message', ...verdictOn(only.der, signer), ...message };
}
