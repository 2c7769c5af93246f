// Messages and anchor files as plain data, for `inspect` and `send`.
import { parseAnchor } from '../anchor/anchor.js';
import { encodeInfoChoice } from '../anchor/anchor-info.js';
import { checkAnchor } from '../anchor/check.js';
import { isStream } from '../formats/containers.js';
import { describeAnchor, ifAny } from '../anchor/describe.js';
import { readEncoded } from '../formats/pem.js';
import { TampHsmError } from '../common/errors.js';
import { hex } from '../common/text.js';
import { ifDecodable, splitDer } from '../der/read.js';
import { type Envelope, readEnvelope, readSignature, tampTypeOf } from '../message/envelope.js';
import type { KeySeqNum, MessageRef } from '../message/fields.js';
import { decodeReply, type Reply } from '../message/reply.js';
import { decodeRequest, type Request, type UpdateEntry } from '../message/request.js';
import { formatTarget } from '../message/target.js';
import { isRequestType, messageTypeOf } from '../message/types.js';
import { readAlgorithm } from '../x509/algorithm.js';
import { parseCertificate } from '../x509/certificate.js';
import { formatName } from '../x509/name-string.js';
import { defaultKeyId, describeKey, type PublicKey } from '../x509/public-key.js';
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

export function describeEncodedAnchor(der: Buffer): Description {
  const anchor = parseAnchor(der);
  return { ...describeAnchor(anchor), problem: orProblem(() => checkAnchor(anchor)).problem };
}

const anchorInMessage = (der: Buffer): Description => orProblem(() => describeEncodedAnchor(der));

/** Removals and changes name a key and no id, so the id shown is the usual one for that key. */
function describeBareKey(key: PublicKey): Description {
  return { keyId: hex(defaultKeyId(key)), key: describeKey(key) };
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
  if (reply.type === 'error') return { ...head, about: messageTypeOf(reply.about) ?? reply.about };
  const { terse, usesApex, communities, wrapAlgorithm } = reply;
  return {
    ...head,
    terse,
    usesApex,
    communities,
    keyIds: reply.keyIds?.map(hex),
    anchors: reply.anchors?.map(anchorInMessage),
    seqNums: describeSeqNums(reply.seqNums),
    contingencyWrapAlgorithm: wrapAlgorithm && readAlgorithm(splitDer(wrapAlgorithm)).id,
  };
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

function asMessage(der: Buffer): Description | undefined {
  const type = tampTypeOf(der);
  if (!type) return undefined;
  const envelope = readEnvelope(der);
  const body = isRequestType(type)
    ? describeRequest(decodeRequest(type, envelope.payload))
    : describeReply(decodeReply(type, envelope.payload));
  return { type, signer: envelope.signedData && orProblem(() => describeSigner(envelope)), ...body };
}

/** No signature is checked. */
export function describeMessageFile(bytes: Buffer): Description | undefined {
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
  const message = only && asMessage(only.der);
  return message && { kind: 'message', verified: false, ...message };
}
