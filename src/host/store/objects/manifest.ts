// The manifest says what the store holds, and creating one is the commit. See docs/token-format.md.
import * as z from 'zod/mini';
import { sha256Hex } from '../../../core/common/bytes.js';
import { hex } from '../../../core/common/text.js';
import { formatOf, type StoreState } from '../../../core/processor/state.js';
import { keyNameSchema } from '../reply-key.js';
import { encodeSettings } from '../settings.js';
import { hexString, settingsSchema } from '../settings-schema.js';
import { corrupt, laterFormat } from '../storage.js';

/** Every format, now and later, begins with these words and its number. */
const HEADER = /^tamp-hsm manifest (\d+)(?: ([\da-f]{64})\n)?/;

const manifestSchema = z.extend(settingsSchema, {
  generation: z.int().check(z.positive()),
  time: z.int(),
  /** A key that was on the token before the store is named in full. The store's own has a certificate object. */
  replyKey: z.union([keyNameSchema, z.object({ id: hexString, certificate: hexString })]),
  crypto: z.optional(z.literal('host')),
  /** The hash and key id of each, the apex first. */
  anchors: z.array(z.tuple([hexString, hexString])),
});

export type Manifest = z.infer<typeof manifestSchema>;
/** What every manifest of one store has in common. */
export type Fixed = Pick<Manifest, 'replyKey' | 'crypto'>;

export function encodeManifest(
  state: StoreState,
  header: Fixed & Pick<Manifest, 'generation' | 'time'>,
): Buffer {
  const anchors = state.anchors.map(({ hash, keyId }): [string, string] => [hash, hex(keyId)]);
  const body = JSON.stringify({ ...header, ...encodeSettings(state), anchors } satisfies Manifest);
  const version = Math.max(header.crypto || 'label' in header.replyKey ? 2 : 1, formatOf(state));
  return Buffer.from(`tamp-hsm manifest ${version} ${sha256Hex(body)}\n${body}`);
}

export function looksLikeManifest(value: Buffer): boolean {
  return HEADER.test(value.toString('latin1', 0, 32));
}

/** Undefined if the checksum fails: such a write never finished, so it was never confirmed. */
export function decodeManifest(value: Buffer): Manifest | undefined {
  const [header = '', version, checksum] = HEADER.exec(value.toString('latin1', 0, 128)) ?? [];
  if (!/^[123]$/.test(version ?? '')) throw laterFormat(version);
  const body = value.subarray(header.length);
  if (sha256Hex(body) !== checksum) return undefined;
  try {
    return manifestSchema.parse(JSON.parse(body.toString()));
  } catch {
    throw corrupt('its manifest does not have the form of its format version');
  }
}
