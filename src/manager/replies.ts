// Decides whether a reply counts, and what to tell the operator about it.
import { TampHsmError } from '../common/errors.js';
import { peekContentType, readEnvelope, readSignature, verifies } from '../message/envelope.js';
import { encodeRef } from '../message/fields.js';
import { decodeReply, type Reply } from '../message/reply.js';
import { readReplyAttributes, type ReplyAttributes } from '../message/reply-attributes.js';
import { decodeRequest, type Request } from '../message/request.js';
import type { Status } from '../message/status.js';
import { contentTypeOf, isRequestType, messageTypeOf, REPLY_TO } from '../message/types.js';
import { type Certificate, keyIdOf } from '../x509/certificate.js';
import { verifyOnHost } from '../x509/signature.js';

export interface VerifiedReply extends ReplyAttributes {
  readonly reply: Reply;
  /** The store certificate that it verified under. */
  readonly store: Certificate;
}

const ADVICE: Partial<Record<Status, string>> = {
  seqNumFailure:
    "the store has seen this sequence number or a higher one: this request was applied before, or a later one has voided it. Check the store and, if need be, make a new request. If this host's clock is behind, pass a --seq above the counter that `tamp-hsm list` shows on the store",
  noTrustAnchor:
    "the store does not know the signer: it may be the wrong key, a kit, or a key that has been replaced. If its anchor's key id is not the SHA-1 of the key, pass --key-id",
  notAuthorized: "the signer's anchor does not allow this; the store's log says which limit applies",
  incorrectTarget: 'the request is addressed to other stores',
  improperTAAddition:
    'the anchor is not acceptable, or a different one has its key and must be removed first',
  insufficientMemory: 'the store or its token is full',
  contingencyPublicKeyDecrypt:
    "the kit does not belong to the store's present apex. That is also the answer to a recovery that has been applied already",
};

export function adviceFor({ statuses }: Reply): string[] {
  return [...new Set(statuses)].flatMap((status) => (ADVICE[status] ? `${status}: ${ADVICE[status]}` : []));
}

export function readRequest(message: Buffer): Request {
  const envelope = peekContentType(message) === undefined ? undefined : readEnvelope(message);
  const type = envelope && messageTypeOf(envelope.contentType);
  if (!envelope || !isRequestType(type)) {
    throw new TampHsmError('ERR_ENCODING', 'it is not a TAMP request', {
      hint: '`tamp-hsm request` makes one, and `tamp-hsm inspect` explains a file',
    });
  }
  return decodeRequest(type, envelope.payload);
}

/** Given the request, the reply must also be the answer to it. */
export function verifyReply(
  message: Buffer,
  stores: readonly Certificate[],
  request?: Request,
): VerifiedReply {
  try {
    const envelope = readEnvelope(message);
    const signature = readSignature(envelope);
    const store = stores.find(
      (item) => keyIdOf(item).equals(signature.keyId) && verifies(signature, item.key, verifyOnHost),
    );
    if (!store) throw distrust('it verifies under none of the store certificates');
    const type = messageTypeOf(envelope.contentType);
    if (type === undefined || isRequestType(type)) throw distrust('it is not a TAMP reply');
    const { remarks, ...attributes } = readReplyAttributes(signature.attributes);
    const reply = { ...decodeReply(type, envelope.payload), remarks };
    if (request) checkAnswers(reply, request);
    return { reply, store, ...attributes };
  } catch (error) {
    if (!(error instanceof TampHsmError)) throw error;
    throw new TampHsmError('ERR_REFUSED', `the reply does not count: ${error.message}`, {
      hint: "the request may have been applied all the same. A store's certificate is what `tamp-hsm identity` prints on its host",
    });
  }
}

function checkAnswers(reply: Reply, request: Request): void {
  const sameType =
    reply.type === 'error'
      ? reply.about === contentTypeOf(request.type)
      : reply.type === REPLY_TO[request.type];
  if (!sameType || !reply.ref || !encodeRef(reply.ref).equals(encodeRef(request.ref))) {
    throw distrust(
      `it does not refer to this request${reply.type === 'error' ? ` (it says ${reply.statuses[0]})` : ''}`,
    );
  }
  if (
    reply.type === 'updateConfirm' &&
    request.type === 'update' &&
    reply.statuses.length !== request.entries.length
  ) {
    throw distrust('it does not have one status for each entry');
  }
}

function distrust(reason: string): TampHsmError {
  return new TampHsmError('ERR_REFUSED', reason);
}
