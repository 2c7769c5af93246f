import { existsSync } from 'node:fs';
import type { Anchor } from '../../core/anchor/anchor.js';
import { changeTo } from '../../core/anchor/change.js';
import { isIdentifiedBy } from '../../core/anchor/identify.js';
import { presetFor } from '../../desk/client/requests.js';
import { savedStoreContents } from '../../desk/client/session.js';
import { uniqueBy } from '../../core/common/collections.js';
import { usageError } from '../../core/common/errors.js';
import { fromHex, hex } from '../../core/common/text.js';
import {
  type ListOptions,
  readAnchorFiles,
  readCertificateFiles,
  readKeyHolders,
  readRootLists,
} from '../../io/files/anchors.js';
import { aboutFile } from '../../io/files/errors.js';
import { tampTypeOf } from '../../core/message/envelope.js';
import type { UpdateEntry } from '../../core/message/request.js';
import { maySignRequests } from '../../core/processor/state.js';
import type { PublicKey } from '../../core/x509/public-key.js';
import { defineCommand } from '../command.js';
import { listOptions, LISTS, STORE_CERT } from '../flags/anchor-files.js';
import { many, one, type Values } from '../flags/flag.js';
import { REQUEST, TERSE, writeRequest } from '../flags/request.js';
import { counterValue } from '../flags/signer.js';
import { pathValue, textValue } from '../flags/values.js';
import { type ExitCode, warn } from '../ui/output.js';

const flags = {
  ...REQUEST,
  ...TERSE,
  add: many('file', pathValue, 'file or folder of anchors to add'),
  remove: many('file|key-id', textValue, 'anchors to remove; a key id or SHA-256 fingerprint needs --held'),
  change: many('file', pathValue, 'anchors to put in place of the stored ones with the same key and form'),
  held: many(
    'file',
    pathValue,
    'where to look key ids up: anchor files, or a verbose reply with --store-cert',
  ),
  ...STORE_CERT,
  preset: one(
    'number',
    counterValue,
    "counter for the management anchors added or changed (default: this request's number, or the clock if that is lower)",
  ),
  ...LISTS,
};

export default defineCommand({
  usage: 'update',
  summary: 'remove, add and change anchors, in that order',
  examples: ['request update --key apex.key --add new.pem --remove old.pem --out update.tur'],
  flags,
  run: update,
});

const quiet = (): void => {};

function update(options: Values<typeof flags>): Promise<ExitCode> {
  const lists = listOptions(options);
  const held = heldAnchors(options, lists);
  const { roots: added, barred } = readRootLists(options.add, warn, lists);
  if (barred.length > 0)
    warn(
      "this request makes no distrust record, so the list's distrust does not bind; give each such certificate to `tamp-hsm distrust FILE`",
    );
  const changed = readAnchorFiles(options.change, warn, lists);
  const entries = [
    ...options.remove
      .flatMap((item) => keysToRemove(item, held, lists))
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
  const preset = options.preset;
  if (preset !== undefined && managers.length === 0)
    warn('--preset has no effect, as no management anchor is added or changed');
  return writeRequest(options, (seqNum) => ({
    type: 'update',
    entries,
    seqNums: managers.map(({ anchor }) => ({ keyId: anchor.keyId, seqNum: preset ?? presetFor(seqNum) })),
  }));
}

function heldAnchors({ held, storeCert }: Values<typeof flags>, lists: ListOptions): Anchor[] {
  const special = (der: Buffer): Buffer[] | undefined =>
    tampTypeOf(der) &&
    savedStoreContents(der, readCertificateFiles(storeCert)).anchors.map((anchor) => anchor.der);
  return held
    .flatMap((path) => readKeyHolders([path], quiet, { ...lists, special }))
    .map(({ anchor }) => anchor);
}

/** TAMP removes by key, so a key id or a fingerprint has to be looked up. */
function keysToRemove(item: string, held: readonly Anchor[], lists: ListOptions): PublicKey[] {
  const id = existsSync(item) ? undefined : fromHex(item);
  if (!id) return readKeyHolders([item], quiet, lists).map(({ anchor }) => anchor.key);
  const keys = uniqueBy(
    held.filter((anchor) => isIdentifiedBy(anchor, id)).map(({ key }) => key),
    ({ fingerprint }) => fingerprint,
  );
  if (keys.length > 1)
    throw usageError(
      `several anchors have the key id ${hex(id)}`,
      'name the one to remove by its file or its fingerprint',
    );
  if (keys.length === 1) return keys;
  const hint =
    'pass --held with an export of the store, or with a status reply saved by `send --out`. A terminal shows key ids cut short; --json has them whole';
  throw usageError(`no anchor from --held has the key id or fingerprint ${hex(id)}`, hint);
}
