// Decides whether a reply counts.
import { DEFAULT_SET, namedSets } from '../../core/anchor/sets.js';
import { digest } from '../../core/common/bytes.js';
import { groupBy, memoize } from '../../core/common/collections.js';
import { refusedError, TampHsmError } from '../../core/common/errors.js';
import { OwnAttr, OwnExt } from '../../core/common/own-oids.js';
import { hex } from '../../core/common/text.js';
import { ifDecodable, splitDer } from '../../core/der/read.js';
import { oid } from '../../core/der/write.js';
import { readEnvelope, readSignature, verifies } from '../../core/message/envelope.js';
import { encodeRef } from '../../core/message/fields.js';
import { readReplyAttributes, type ReplyAttributes } from '../../core/message/reply-attributes.js';
import { decodeReply, type Reply } from '../../core/message/reply.js';
import type { Request, UpdateEntry } from '../../core/message/request.js';
import { contentTypeOf, isRequestType, messageTypeOf, REPLY_TO } from '../../core/message/types.js';
import { type Certificate, keyIdOf } from '../../core/x509/certificate.js';
import { Ext, readExtensions } from '../../core/x509/extensions.js';
import { verifyOnHost } from '../../core/x509/signature.js';
import { checkReplyContents } from './reply-contents.js';
import type { Outgoing } from './requests.js';

/** What ties a reply to its request. Another signer's request can have the same `reference`. */
export type Match = 'hash' | 'contents' | 'reference';

export interface VerifiedReply extends ReplyAttributes {
  readonly reply: Reply;
  /** The store certificate that it verified under. */
  readonly store: Certificate;
  /** Undefined if no request was given. */
  readonly matchedBy: Match | undefined;
}

const NEEDS_ENFORCING = new Map<string, string>([
  [OwnExt.approvalRule, 'an approval rule'],
  [OwnExt.distrusted, 'a distrust record'],
  [OwnAttr.moveToFeed, 'a move to another feed'],
]);

/** A change can say that only in the critical extension, which would take the root out of an older store's exports. */
function sharesRoot(entry: UpdateEntry): boolean {
  const encoded = entry.action === 'change' ? entry.change.extensions : undefined;
  const extensions = encoded && ifDecodable(() => readExtensions(splitDer(encoded)));
  if (!extensions || extensions.has(Ext.contentConstraints)) return false;
  return namedSets({ extensions }, extensions)?.includes(DEFAULT_SET) ?? false;
}

/** What a request would install that a store holds without enforcing, unless it `enforces` that extension. */
export function unenforced({ request, message }: Outgoing, enforces: readonly string[]): string | undefined {
  const entries = request.type === 'update' ? request.entries : [];
  const parts = [
    request.type === 'apexUpdate' ? request.apex : undefined,
    request.type === 'seqNumAdjust' ? message : undefined,
    ...entries.map((entry) =>
      entry.action === 'add' ? entry.anchor : entry.action === 'change' && entry.change.extensions,
    ),
  ];
  const installs = (type: string): boolean => parts.some((part) => part && part.includes(oid(type)));
  if (!enforces.includes(OwnExt.sets) && entries.some(sharesRoot))
    return 'a change that keeps a root in `default` and other sets';
  return [...NEEDS_ENFORCING].find(([type]) => !enforces.includes(type) && installs(type))?.[1];
}

export const storesByKeyId = memoize((stores: readonly Certificate[]) =>
  groupBy(stores, (store) => hex(keyIdOf(store))),
);

/** Given the request, the reply must also be the answer to it. */
export function verifyReply(
  message: Buffer,
  stores: readonly Certificate[],
  outgoing?: Outgoing,
): VerifiedReply {
  const verified = counting(outgoing, () => {
    const envelope = readEnvelope(message);
    const signature = readSignature(envelope);
    const store = storesByKeyId(stores)
      .get(hex(signature.keyId))
      ?.find(({ key }) => verifies(signature, key, verifyOnHost));
    if (!store) throw refusedError('it verifies under none of the store certificates');
    const type = messageTypeOf(envelope.contentType);
    if (type === undefined || isRequestType(type)) throw refusedError('it is not a TAMP reply');
    const { remarks, ...attributes } = readReplyAttributes(signature.attributes);
    const reply = { ...decodeReply(type, envelope.payload), remarks };
    return { reply, store, ...attributes, matchedBy: outgoing && match(reply, attributes, outgoing) };
  });
  const { reply, enforces } = verified;
  const ignored = outgoing && reply.statuses.includes('success') && unenforced(outgoing, enforces);
  if (!ignored) return verified;
  throw refusedError(
    `the store has taken ${ignored}, but does not show that it enforces it`,
    'upgrade tamp-hsm on that store. Until then, treat it as not in force there',
  );
}

function counting<T>(outgoing: Outgoing | undefined, verify: () => T): T {
  try {
    return verify();
  } catch (error) {
    if (!(error instanceof TampHsmError)) throw error;
    throw refusedError(
      `the reply does not count: ${error.message}`,
      `${outgoing ? 'the request may have been applied all the same. A' : 'a'} store's certificate is what \`tamp-hsm identity\` prints on its host`,
    );
  }
}

function match(reply: Reply, { requestHash }: ReplyAttributes, outgoing: Outgoing): Match {
  checkReference(reply, outgoing.request);
  if (!requestHash) {
    if (reply.type === 'error') return 'reference';
    // Or else a manager on the path could dodge the check of the contents with a terse request of its own.
    if (reply.terse && !outgoing.request.terse && reply.type !== 'seqNumAdjustConfirm')
      throw refusedError('it is terse, and so answers another request with the same number');
    return checkReplyContents(reply, outgoing) ? 'contents' : 'reference';
  }
  if (!requestHash.equals(digest('sha256', outgoing.message)))
    throw refusedError('it answers another request with the same number');
  return 'hash';
}

function checkReference(reply: Reply, request: Request): void {
  const sameType =
    reply.type === 'error'
      ? reply.about === contentTypeOf(request.type)
      : reply.type === REPLY_TO[request.type];
  if (!sameType || !reply.ref || !encodeRef(reply.ref).equals(encodeRef(request.ref))) {
    throw refusedError(
      `it does not refer to this request${reply.type === 'error' ? ` (it says ${reply.statuses[0]})` : ''}`,
    );
  }
  if (
    reply.type === 'updateConfirm' &&
    request.type === 'update' &&
    reply.statuses.length !== request.entries.length
  ) {
    throw refusedError('it does not have one status for each entry');
  }
}
