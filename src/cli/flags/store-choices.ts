// The choices that `init` records in a store, and that `doctor` tries.
import { randomUUID } from 'node:crypto';
import { recordsFor } from '../../core/anchor/distrust-record.js';
import { usageError } from '../../core/common/errors.js';
import { checkPlausibleApex } from '../../desk/keys/apex-guard.js';
import type { NewStoreOptions } from '../../host/store/access.js';
import type { ReplyKeyChoice } from '../../host/store/storage.js';
import { readOneAnchor } from '../../io/files/anchors.js';
import { isTokenUri, parseTokenUri } from '../../io/token/uri.js';
import { warn } from '../ui/output.js';
import { chosenSources, listOptions, LISTS, namedFiles } from './anchor-files.js';
import { many, needed, one, parseFlags, toggle, type Values } from './flag.js';
import { hexValue, oidValue, pathValue, uriValue, withoutPin } from './values.js';

function replyKeyValue(name: string, text: string): { text: string; choice: ReplyKeyChoice } {
  if (text === 'p256' || text === 'rsa') return { text, choice: text };
  if (!isTokenUri(text)) throw usageError(`${name} must be p256, rsa, or the PKCS#11 URI of a key`);
  const uri = parseTokenUri(withoutPin(name, text));
  if (uri.object !== undefined || uri.id !== undefined) return { text, choice: uri };
  throw usageError(`the URI of ${name} must name a key, with object= or id=`);
}

export const CHOICES = {
  hostCrypto: toggle('have the host verify requests and unwrap the contingency key'),
  replyKey: one(
    'key',
    replyKeyValue,
    'p256, rsa, or the PKCS#11 URI of a key on the token (default: p256, or else rsa)',
  ),
};

export const NEW_STORE = {
  apex: needed('file', pathValue, 'the apex anchor'),
  anchors: many('file', pathValue, 'trust file, or file or folder of anchors, to start with'),
  community: many('oid', oidValue, 'community that the store is in'),
  hwType: one('oid', oidValue, "hardware type in the store's name, with --hw-serial"),
  hwSerial: one('hex', hexValue, "serial number in the store's name"),
  uri: one('uri', uriValue, 'URI that names the store (default, if it has no other name: a new urn:uuid)'),
  ...CHOICES,
  acceptRollback: toggle('with --tpm, go on if the TPM gives no counter; an older disk is then accepted'),
};

const AS_THEY_ARE = parseFlags(LISTS, (name) => ({ name, texts: [] }));

export async function chosenStore(
  flags: Values<typeof NEW_STORE> & { readonly tpm?: string | undefined },
  lists: Values<typeof LISTS> = AS_THEY_ARE,
): Promise<NewStoreOptions> {
  const { hwType: type, hwSerial: serial, uri, replyKey } = flags;
  if (!type !== !serial) throw usageError('--hw-type and --hw-serial go together');
  const name =
    type && serial ? { uri, hardware: { type, serial } } : { uri: uri ?? `urn:uuid:${randomUUID()}` };
  const apex = readOneAnchor(flags.apex, warn);
  checkPlausibleApex(apex);
  const { roots, barred } = await chosenSources(namedFiles(flags.anchors, lists), listOptions(lists));
  const records = barred.flatMap(({ anchor, source }) =>
    recordsFor([anchor], [], new Date()).map((record) => ({ anchor: record, source })),
  );
  return {
    name,
    apex,
    anchors: [...roots, ...records],
    communities: [...new Set(flags.community)],
    // A TPM can neither import a manager's key nor unwrap.
    crypto: flags.hostCrypto || flags.tpm !== undefined ? 'host' : 'token',
    replyKey: replyKey?.choice,
    acceptsRollback: flags.acceptRollback,
  };
}
