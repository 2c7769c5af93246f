import { existsSync } from 'node:fs';
import type { Anchor } from '../../anchor/anchor.js';
import { changeTo } from '../../anchor/change.js';
import { uniqueBy } from '../../common/collections.js';
import { usageError } from '../../common/errors.js';
import { fromHex, hex } from '../../common/text.js';
import { readAnchorFiles, readCertificateFiles } from '../../files/anchors.js';
import { aboutFile } from '../../files/read.js';
import { verifyReply } from '../../manager/replies.js';
import { tampTypeOf } from '../../message/envelope.js';
import type { UpdateEntry } from '../../message/request.js';
import { maySignRequests } from '../../processor/state.js';
import type { PublicKey } from '../../x509/public-key.js';
import { type ExitCode, warn } from '../output.js';
import { optional, seqNumValue } from '../values.js';
import { type RequestOptions, writeRequest } from './request.js';

interface UpdateOptions extends RequestOptions {
  readonly add?: readonly string[];
  readonly remove?: readonly string[];
  readonly change?: readonly string[];
  readonly held?: readonly string[];
  readonly storeCert?: readonly string[];
  readonly preset?: string;
}

const quiet = (): void => {};

export function update(options: UpdateOptions): Promise<ExitCode> {
  const held = heldAnchors(options);
  const added = readAnchorFiles(options.add ?? [], warn);
  const changed = readAnchorFiles(options.change ?? [], warn);
  const entries = [
    ...(options.remove ?? [])
      .flatMap((item) => keysToRemove(item, held))
      .map((key): UpdateEntry => ({ action: 'remove', key })),
    ...added.map(({ anchor }): UpdateEntry => ({ action: 'add', anchor: anchor.der })),
    ...changed.map(({ anchor, source }): UpdateEntry => ({
      action: 'change',
      change: aboutFile(source, () => changeTo(anchor)),
    })),
  ];
  if (entries.length === 0) throw usageError('give --add, --remove or --change');
  // A key that was removed has lost its counter, and without a new one its old requests could be replayed.
  const managers = [...added, ...changed].filter(({ anchor }) => maySignRequests(anchor));
  const preset = optional('--preset', options.preset, seqNumValue);
  return writeRequest(options, (seqNum) => ({
    type: 'update',
    entries,
    seqNums: managers.map(({ anchor }) => ({ keyId: anchor.keyId, seqNum: preset ?? seqNum })),
  }));
}

/** A forged reply could pair a key id with another anchor's key, so a reply has to verify. */
function heldAnchors({ held = [], storeCert }: UpdateOptions): Anchor[] {
  const fromReply = (der: Buffer): Buffer[] | undefined => {
    if (!tampTypeOf(der)) return undefined;
    if (!storeCert) throw usageError('a reply counts only with --store-cert');
    const { reply } = verifyReply(der, readCertificateFiles(storeCert));
    if (reply.type === 'error' || !reply.anchors)
      throw usageError('the reply lists no anchors', 'save the answer to a verbose `request status`');
    return [...reply.anchors];
  };
  return held.flatMap((path) =>
    readAnchorFiles([path], quiet, { special: fromReply }).map(({ anchor }) => anchor),
  );
}

/** TAMP removes by key, so a key id has to be looked up. */
function keysToRemove(item: string, held: readonly Anchor[]): PublicKey[] {
  const keyId = existsSync(item) ? undefined : fromHex(item);
  if (!keyId) return readAnchorFiles([item], quiet).map(({ anchor }) => anchor.key);
  const keys = uniqueBy(
    held.filter((anchor) => anchor.keyId.equals(keyId)).map(({ key }) => key),
    ({ fingerprint }) => fingerprint,
  );
  if (keys.length > 1)
    throw usageError(`several anchors have the key id ${hex(keyId)}`, 'name the one to remove by its file');
  if (keys.length === 1) return keys;
  const hint = 'pass --held with an export of the store, or with a status reply saved by `send --out`';
  throw usageError(`no anchor from --held has the key id ${hex(keyId)}`, hint);
}
