import { usageError } from '../common/errors.js';
import { MAX_MESSAGE_BYTES } from '../common/limits.js';
import { encodeRequest, type Request } from '../message/request.js';
import { type Attachments, signMessage } from '../message/sign.js';
import type { SigningKey } from '../x509/signature.js';

/** A request, and the signed message that carries it. */
export interface Outgoing {
  readonly request: Request;
  readonly message: Buffer;
}

/** Gives strictly rising sequence numbers: from `first`, or else microseconds since 1970, which needs no state. */
export function sequenceNumbers(first?: bigint): () => bigint {
  let last = (first ?? 0n) - 1n;
  return () => {
    const clock = first === undefined ? BigInt(Date.now()) * 1000n : 0n;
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
