// A store that does not sign the request's hash may still show, in a verbose reply, which request it has taken.
import { parseAnchor } from '../../core/anchor/anchor.js';
import { refusedError, TampHsmError } from '../../core/common/errors.js';
import { readEnvelope, readSignature } from '../../core/message/envelope.js';
import type { Answer } from '../../core/message/reply.js';
import type { ApexUpdate, CommunityUpdate, Update } from '../../core/message/request.js';
import { type PublicKey, shownKeyId } from '../../core/x509/public-key.js';
import type { Outgoing } from './requests.js';

/** Throws if the reply contradicts the request. False if it shows too little to tell. */
export function checkReplyContents(answer: Answer, outgoing: Outgoing): boolean {
  const { request } = outgoing;
  if (answer.terse) return false;
  switch (request.type) {
    case 'statusQuery':
      return checkCounter(answer, outgoing);
    case 'update':
      checkEntries(answer, request);
      return checkCounter(answer, outgoing) || request.entries.every(({ action }) => action === 'remove');
    case 'apexUpdate':
      return checkApex(answer, request);
    case 'communityUpdate':
      return checkCommunities(answer, request);
    case 'seqNumAdjust':
      return false;
  }
}

function contradiction(what: string): TampHsmError {
  return refusedError(`it answers another request: ${what}`);
}

/** A store lists no counter for a certified signer, nor for one that has just removed itself. */
function checkCounter({ seqNums = [] }: Answer, { request, message }: Outgoing): boolean {
  const envelope = readEnvelope(message);
  if (seqNums.length === 0 || !envelope.signedData) return false;
  const { keyId, certificates } = readSignature(envelope);
  const update = request.type === 'update' ? request : undefined;
  const presets = update?.seqNums.filter((preset) => preset.keyId.equals(keyId)) ?? [];
  const expected = [request.ref, ...presets].reduce(
    (most, { seqNum }) => (seqNum > most ? seqNum : most),
    0n,
  );
  const listed = seqNums.filter((counter) => counter.keyId.equals(keyId));
  if (listed.some(({ seqNum }) => seqNum === expected || seqNum === request.ref.seqNum)) return true;
  if (certificates.length > 0) return false;
  if (listed[0]) throw contradiction(`the signer's counter is at ${listed[0].seqNum}, not ${expected}`);
  if (update?.entries.some(({ action }) => action !== 'add')) return false;
  throw contradiction('the store has no counter for the signer');
}

function checkEntries({ anchors = [], statuses }: Answer, { entries }: Update): void {
  const held = new Set(anchors.map((der) => parseAnchor(der).key.fingerprint));
  const expected = new Map<string, { key: PublicKey; isHeld: boolean }>();
  entries.forEach((entry, index) => {
    if (statuses[index] !== 'success') return;
    const { key } =
      entry.action === 'add' ? parseAnchor(entry.anchor) : entry.action === 'remove' ? entry : entry.change;
    expected.set(key.fingerprint, { key, isHeld: entry.action !== 'remove' });
  });
  for (const [fingerprint, { key, isHeld }] of expected) {
    if (held.has(fingerprint) !== isHeld)
      throw contradiction(`the store ${isHeld ? 'does not hold' : 'still holds'} the key ${shownKeyId(key)}`);
  }
}

function checkApex({ anchors = [], communities = [], statuses }: Answer, request: ApexUpdate): boolean {
  if (statuses[0] !== 'success') return false;
  if (!anchors[0]?.equals(request.apex)) throw contradiction('the store has another apex than the new one');
  if ((request.clearAnchors && anchors.length > 1) || (request.clearCommunities && communities.length > 0))
    throw contradiction('the store has not cleared what it was asked to');
  return true;
}

function checkCommunities({ communities = [], statuses }: Answer, { remove, add }: CommunityUpdate): boolean {
  if (statuses[0] !== 'success') return false;
  const stayed = communities.filter((id) => (remove === 'all' || remove.includes(id)) && !add.includes(id));
  if (stayed.length > 0 || add.some((id) => !communities.includes(id)))
    throw contradiction("the store's communities are not as asked");
  return true;
}
