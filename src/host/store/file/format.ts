// The two files of a store whose state is in a folder. See docs/token-format.md.
import * as z from 'zod/mini';
import { type Anchor, parseStoredAnchor } from '../../../core/anchor/anchor.js';
import { sha256Hex } from '../../../core/common/bytes.js';
import type { TampHsmError } from '../../../core/common/errors.js';
import { hex } from '../../../core/common/text.js';
import { splitDer, Tag } from '../../../core/der/read.js';
import { listOf } from '../../../core/der/write.js';
import { formatOf, type StoreState } from '../../../core/processor/state.js';
import type { PublicKey } from '../../../core/x509/public-key.js';
import { type SigningKey, signingScheme, verifyOnHost } from '../../../core/x509/signature.js';
import { keyNameSchema } from '../reply-key.js';
import { encodeSettings } from '../settings.js';
import { hexString, settingsSchema } from '../settings-schema.js';
import { corrupt, laterFormat } from '../storage.js';

export const STATE_FILE = 'state';
/** There while an `init` is under way. */
export const INIT_FILE = 'state.init';
export const ANCHORS_FILE = /^anchors-[\da-f]{64}$/;

/** What a reply's or a certificate's signature covers begins with a DER tag, so neither can pass for a state. */
const signedPrefix = (version: string): Buffer => Buffer.from(`tamp-hsm state ${version}\n`);
const HEADER = /^tamp-hsm state (\d+)(?: ((?:[\da-f]{2})+)\n)?/;
const MAX_HEADER_BYTES = 8192;

const headSchema = z.extend(settingsSchema, {
  generation: z.int().check(z.positive()),
  time: z.int(),
  replyKey: keyNameSchema,
  crypto: z.enum(['token', 'host']),
  /** The owner of the token's two slots that remember the newest generation, if the token keeps them. */
  record: z.optional(hexString),
  /** The value of the TPM's counter that this state is for, or `none` where the operator does without one. */
  counter: z.optional(z.string().check(z.regex(/^(?:\d+|none)$/))),
  /** The SHA-256 of the file of anchors. They are apart, so that a query does not write them all. */
  anchors: z.string().check(z.regex(/^[\da-f]{64}$/)),
});

export type Head = z.infer<typeof headSchema>;
export type Header = Pick<
  Head,
  'generation' | 'time' | 'replyKey' | 'crypto' | 'record' | 'counter' | 'anchors'
>;

export function damaged(problem: string): TampHsmError {
  return corrupt(problem, "put back the folder's newest copy, or provision a new store");
}

export function anchorsFile(hash: string): string {
  return `anchors-${hash}`;
}

export function encodeStateFile(
  state: StoreState,
  header: Header,
  signer: SigningKey,
): { bytes: Buffer; hash: string } {
  const body = Buffer.from(JSON.stringify({ ...header, ...encodeSettings(state) } satisfies Head));
  const version = `${header.counter && header.counter !== 'none' ? 4 : Math.max(2, formatOf(state))}`;
  const signature = signer.sign(Buffer.concat([signedPrefix(version), body]));
  return {
    bytes: Buffer.concat([Buffer.from(`tamp-hsm state ${version} ${hex(signature)}\n`), body]),
    hash: sha256Hex(body),
  };
}

/** Nothing in `unverified` counts until `isSignedBy` has passed, with a key that the token has proved to hold. */
export function decodeStateFile(bytes: Buffer): {
  unverified: Head;
  hash: string;
  isSignedBy: (key: PublicKey) => boolean;
} {
  const [header = '', version = '2', signature] =
    HEADER.exec(bytes.toString('latin1', 0, MAX_HEADER_BYTES)) ?? [];
  if (!['2', '3', '4'].includes(version)) throw laterFormat(version);
  const body = bytes.subarray(header.length);
  const unverified = signature && parseHead(body);
  if (!unverified) throw damaged(`its file "${STATE_FILE}" has been edited, or cut short`);
  const signed = Buffer.concat([signedPrefix(version), body]);
  return {
    unverified,
    hash: sha256Hex(body),
    isSignedBy: (key) => verifyOnHost(key, signingScheme(key), signed, Buffer.from(signature, 'hex')),
  };
}

function parseHead(body: Buffer): Head | undefined {
  try {
    return headSchema.parse(JSON.parse(body.toString()));
  } catch {
    return undefined;
  }
}

/** A TrustAnchorList (RFC 5914 §3), the apex first. */
export function encodeAnchors(anchors: StoreState['anchors']): { bytes: Buffer; hash: string } {
  const bytes = listOf(
    Tag.sequence,
    anchors.map(({ der }) => der),
  );
  return { bytes, hash: sha256Hex(bytes) };
}

export function decodeAnchors(bytes: Buffer, hash: string): StoreState['anchors'] {
  if (sha256Hex(bytes) !== hash) throw damaged('its file of anchors has been edited, or cut short');
  const [apex, ...others]: Anchor[] = splitDer(bytes)
    .items('the anchors')
    .map(({ raw }) => parseStoredAnchor(Buffer.from(raw)));
  if (!apex) throw damaged('its file of anchors is empty');
  return [apex, ...others];
}
