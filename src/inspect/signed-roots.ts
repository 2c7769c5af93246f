// Signed files that stand for a list of anchors.
import type { Anchor } from '../anchor/anchor.js';
import { savedHoldings } from '../client/session.js';
import { usageError } from '../common/errors.js';
import { isStream } from '../formats/containers.js';
import type { SpecialReader } from '../formats/entries.js';
import { readEnvelope, tampTypeOf } from '../message/envelope.js';
import { isFeed } from '../message/feed.js';
import { decodeReply } from '../message/reply.js';
import { decodeRequest } from '../message/request.js';
import { isRequestType } from '../message/types.js';
import { trustOf } from '../processor/state.js';
import type { Certificate } from '../x509/certificate.js';
import { streamAnchors } from './stream.js';

/** An InstallRoot stream whose signer chains to `streamRoots` at that time, or a reply that one of `stores` signed. */
export function signedRootsReader(
  streamRoots: readonly Anchor[],
  at: Date,
  stores: readonly Certificate[],
): SpecialReader {
  return (der) => {
    if (isStream(der)) return streamAnchors(der, streamRoots, at);
    if (isFeed(der))
      throw usageError(
        'it is a feed',
        'give it to `plan`, or by itself to `status --against`; here, name the files that it was published from',
      );
    if (!tampTypeOf(der)) return undefined;
    const { roots } = trustOf(savedHoldings(der, stores));
    if (roots.length === 0) throw usageError('the reply lists no identity anchor');
    return roots.map((anchor) => anchor.der);
  };
}

/** Every anchor in a message, which is not verified. */
export function anchorsInMessage(der: Buffer): Buffer[] | undefined {
  const type = tampTypeOf(der);
  if (!type) return undefined;
  const { payload } = readEnvelope(der);
  if (!isRequestType(type)) {
    const reply = decodeReply(type, payload);
    return reply.type === 'error' ? [] : [...(reply.anchors ?? [])];
  }
  const request = decodeRequest(type, payload);
  if (request.type === 'apexUpdate') return [request.apex];
  return request.type === 'update'
    ? request.entries.flatMap((entry) => (entry.action === 'add' ? [entry.anchor] : []))
    : [];
}
