// Signed files that stand for a list of anchors.
import type { Anchor } from '../../core/anchor/anchor.js';
import { savedStoreContents } from '../client/session.js';
import { usageError } from '../../core/common/errors.js';
import { isStream } from '../../core/formats/containers.js';
import type { SpecialReader } from '../../core/formats/entries.js';
import { readEnvelope, tampTypeOf } from '../../core/message/envelope.js';
import { isFeed } from '../../core/message/feed.js';
import { decodeReply } from '../../core/message/reply.js';
import { decodeRequest } from '../../core/message/request.js';
import { isRequestType } from '../../core/message/types.js';
import { trustOf } from '../../core/processor/state.js';
import type { Certificate } from '../../core/x509/certificate.js';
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
    const { roots } = trustOf(savedStoreContents(der, stores));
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
