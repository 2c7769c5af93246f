// The requests that a feed carries for other signers, and the order that their numbers demand.
import { readRequestFile } from '../client/request-file.js';
import { readRequest } from '../client/requests.js';
import { usageError } from '../../core/common/errors.js';
import { aboutFile } from '../../io/files/errors.js';
import { readEnvelope, readSignature, type Signature, verifies } from '../../core/message/envelope.js';
import type { Feed } from '../../core/message/feed.js';
import type { Request } from '../../core/message/request.js';
import type { PublicKey } from '../../core/x509/public-key.js';
import { verifyOnHost } from '../../core/x509/signature.js';
import { anchorsIn } from './assumed-store.js';

export interface Carried {
  readonly message: Buffer;
  readonly request: Request;
  readonly signature: Signature;
}

export function readCarried(message: Buffer): Carried {
  const request = readRequest(message);
  if (request.type === 'statusQuery')
    throw usageError('it is a status query, whose answer a feed could not bring back');
  return { message, request, signature: readSignature(readEnvelope(message)) };
}

export type CarriedFile = Carried & { readonly path: string };

export function readCarriedFile(path: string): CarriedFile {
  return { path, ...aboutFile(path, () => readCarried(readRequestFile(path).message)) };
}

/** The highest number that a key has used in these requests. A kit's is always 0, and counts for nothing. */
export function highestNumber(keyId: Buffer, carried: readonly Carried[], feed: Feed | undefined): bigint {
  const used = [...carried, ...(feed ? [{ signature: feed.signature, request: feed.update }] : [])];
  return used
    .filter(({ signature }) => signature.keyId.equals(keyId) && !signature.contingencySecret)
    .reduce((most, { request: { ref } }) => (ref.seqNum > most ? ref.seqNum : most), -1n);
}

/** One that is there already keeps its place, as it may only have gained approvals. */
export function withCarried(
  carried: readonly Carried[],
  added: Carried,
  previous: Feed | undefined,
): Carried[] {
  const at = carried.findIndex(({ signature }) => signature.value.equals(added.signature.value));
  if (at >= 0) return carried.with(at, added);
  const highest = highestNumber(added.signature.keyId, carried, previous);
  if (added.request.ref.seqNum > highest || added.signature.contingencySecret) return [...carried, added];
  throw usageError(
    `the feed has used its signer's number ${highest} already, so stores would skip it`,
    'sign the request again; give several in the order in which they were signed',
  );
}

/** The keys that these requests add as anchors. */
export function keysAdded(carried: readonly Carried[]): PublicKey[] {
  return carried.flatMap(({ request }) => anchorsIn(request).map(({ key }) => key));
}

export function checkSigned({ publisher, signature }: Feed): void {
  if (!verifies(signature, publisher, verifyOnHost))
    throw usageError('its signature does not verify', 'put back your own copy of the feed');
}

/** A request that the operator gives, and that verifies under the old key, vouches for that key: so an apex can hand over. */
export function checkPrevious(
  previous: Feed,
  signer: PublicKey,
  previousKey: PublicKey | undefined,
  given: readonly Carried[],
): void {
  const { publisher } = previous;
  checkSigned(previous);
  if ([signer, previousKey].some((key) => key?.fingerprint === publisher.fingerprint)) return;
  if (!given.some(({ signature }) => verifies(signature, publisher, verifyOnHost)))
    throw usageError(
      'it was published with another key',
      'if the key has changed, pass the old public key with --previous-key',
    );
}
