// The requests that a feed carries for other signers, and the order that their numbers demand.
import { parseAnchor } from '../anchor/anchor.js';
import { readRequestFile } from '../client/request-file.js';
import { readRequest } from '../client/requests.js';
import { unlessFaulty, usageError } from '../common/errors.js';
import { aboutFile } from '../files/errors.js';
import { readEnvelope, readSignature, type Signature, verifies } from '../message/envelope.js';
import type { Feed } from '../message/feed.js';
import type { Request } from '../message/request.js';
import type { PublicKey } from '../x509/public-key.js';
import { verifyOnHost } from '../x509/signature.js';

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

const isKey = (key: PublicKey | undefined, { fingerprint }: PublicKey): boolean =>
  key?.fingerprint === fingerprint;
const keyIn = (der: Buffer): PublicKey | undefined => unlessFaulty(() => parseAnchor(der).key);

/** The keys that these requests add as anchors. */
export function keysAdded(carried: readonly Carried[]): PublicKey[] {
  return carried.flatMap(({ request }) => {
    if (request.type === 'apexUpdate') return keyIn(request.apex) ?? [];
    const entries = request.type === 'update' ? request.entries : [];
    return entries.flatMap((entry) => (entry.action === 'add' && keyIn(entry.anchor)) || []);
  });
}

/** Whether the last that these requests say of a key is to remove it. */
export function withdraws(carried: readonly Carried[], key: PublicKey): boolean {
  const entries = carried.flatMap(({ request }) => (request.type === 'update' ? request.entries : []));
  const last = entries.findLast((entry) =>
    isKey(
      entry.action === 'add' ? keyIn(entry.anchor) : entry.action === 'remove' ? entry.key : undefined,
      key,
    ),
  );
  return last?.action === 'remove';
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
  const { publisher, issue } = previous;
  checkSigned(previous);
  if (isKey(signer, publisher)) return;
  const byOldKey = given.filter(({ signature }) => verifies(signature, publisher, verifyOnHost));
  if (byOldKey.length === 0 && !isKey(previousKey, publisher))
    throw usageError(
      'it was published with another key',
      'if the key has changed, pass the old public key with --previous-key',
    );
  // With no name, it is enough that the old key's counter passes its publications.
  if (issue ? keysAdded(byOldKey).some((key) => isKey(key, signer)) : byOldKey.length > 0) return;
  // A recovery withdraws the old key only if that was the apex, and so only if the new apex now publishes.
  const sweeps = ({ request }: Carried): boolean =>
    request.type === 'apexUpdate' && (request.clearAnchors || isKey(keyIn(request.apex), signer));
  if (given.some(sweeps) || withdraws([...previous.carried.map(readCarried), ...given], publisher)) return;
  throw usageError(
    issue
      ? 'the feed has not been handed to this key, so stores would refuse it'
      : "stores would still take the old key's publications",
    'add a --request that removes the old key and adds the new one, or one in which the old key adds the new one',
  );
}
