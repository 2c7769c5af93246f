import { TampHsmError, usageError } from '../../core/common/errors.js';
import { MAX_MESSAGE_BYTES } from '../../core/common/limits.js';
import { peekContentType, readEnvelope } from '../../core/message/envelope.js';
import { clockSeqNum } from '../../core/message/fields.js';
import { decodeRequest, encodeRequest, type Request } from '../../core/message/request.js';
import { type Attachments, signMessage } from '../../core/message/sign.js';
import { isRequestType, messageTypeOf } from '../../core/message/types.js';
import type { SigningKey } from '../../core/x509/signature.js';

/** A request, and the signed message that carries it. */
export interface Outgoing {
  readonly request: Request;
  readonly message: Buffer;
}

/** The counter that a request gives a new signer. A number that has run ahead of the clock must not lock that key out too. */
export function presetFor(seqNum: bigint): bigint {
  const clock = clockSeqNum();
  return seqNum < clock ? seqNum : clock;
}

/** Gives strictly rising sequence numbers: from `first`, or else microseconds since 1970, which needs no state. */
export function sequenceNumbers(first?: bigint): () => bigint {
  let last = (first ?? 0n) - 1n;
  return () => {
    const clock = first === undefined ? clockSeqNum() : 0n;
    return (last = clock > last ? clock : last + 1n);
  };
}

export function signRequest(request: Request, signer: SigningKey, attachments?: Attachments): Outgoing {
  const message = signMessage(request.type, encodeRequest(request), signer, attachments);
  if (message.length > MAX_MESSAGE_BYTES) {
    throw usageError(
      `the request has ${message.length} bytes, and a store takes at most ${MAX_MESSAGE_BYTES}`,
      'make the change in parts',
    );
  }
  return { request, message };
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
