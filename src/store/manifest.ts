// The manifest says what the store holds, and creating one is the commit. See docs/token-format.md.
import * as z from 'zod/mini';
import { sha256Hex } from '../common/bytes.js';
import { TampHsmError } from '../common/errors.js';
import { hex } from '../common/text.js';
import type { StoreState } from '../processor/state.js';

const FORMAT_VERSION = 1;
/** Every format, now and later, begins with these words and its number. */
const HEADER = /^tamp-hsm manifest (\d+)(?: ([\da-f]{64})\n)?/;

const hexString = z.string().check(z.regex(/^(?:[\da-f]{2})+$/));

const seqNum = z.string().check(z.regex(/^\d+$/));

/** Shared with the snapshots that a daemon hands to readers. */
export const settingsSchema = z.object({
  uri: z.optional(z.string()),
  hardware: z.optional(z.object({ type: z.string(), serial: hexString })),
  communities: z.array(z.string()),
  counters: z.array(
    z.object({
      key: hexString,
      last: z.optional(seqNum),
      preset: z.optional(seqNum),
      certified: z.boolean(),
    }),
  ),
  retired: z.array(z.tuple([hexString, seqNum])),
});

const manifestSchema = z.extend(settingsSchema, {
  generation: z.int().check(z.positive()),
  /** When it was written, in seconds since 1970. No decision rests on it. */
  time: z.int(),
  replyKey: z.object({ id: hexString, certificate: hexString }),
  /** The hash and key id of each, the apex first. */
  anchors: z.array(z.tuple([hexString, hexString])),
});

export type Manifest = z.infer<typeof manifestSchema>;
type Settings = z.infer<typeof settingsSchema>;

export function corrupt(problem: string): TampHsmError {
  const hint = 'nothing was changed; restore the token from a backup, or provision a new one';
  return new TampHsmError('ERR_STORE_CORRUPT', `the store is damaged: ${problem}`, { hint });
}

export function encodeSettings({
  name: { uri, hardware },
  communities,
  counters,
  retired,
}: StoreState): Settings {
  return {
    uri,
    hardware: hardware && { type: hardware.type, serial: hex(hardware.serial) },
    communities: [...communities],
    counters: [...counters].map(([key, { last, preset, certified }]) => ({
      key,
      last: last?.toString(),
      preset: preset?.toString(),
      certified,
    })),
    retired: [...retired].map(([key, last]) => [key, last.toString()]),
  };
}

export function decodeSettings({
  uri,
  hardware,
  communities,
  counters,
  retired,
}: Settings): Omit<StoreState, 'anchors'> {
  const number = (digits: string | undefined): bigint | undefined =>
    digits === undefined ? undefined : BigInt(digits);
  return {
    name: { uri, hardware: hardware && { type: hardware.type, serial: Buffer.from(hardware.serial, 'hex') } },
    communities,
    counters: new Map(
      counters.map(({ key, last, preset, certified }) => [
        key,
        { last: number(last), preset: number(preset), certified },
      ]),
    ),
    retired: new Map(retired.map(([key, last]) => [key, BigInt(last)])),
  };
}

export function encodeManifest(
  state: StoreState,
  header: Pick<Manifest, 'generation' | 'time' | 'replyKey'>,
): Buffer {
  const anchors = state.anchors.map(({ hash, keyId }): [string, string] => [hash, hex(keyId)]);
  const body = JSON.stringify({ ...header, ...encodeSettings(state), anchors } satisfies Manifest);
  return Buffer.from(`tamp-hsm manifest ${FORMAT_VERSION} ${sha256Hex(body)}\n${body}`);
}

export function manifestTime(): number {
  return Math.floor(Date.now() / 1000);
}

export function looksLikeManifest(value: Buffer): boolean {
  return HEADER.test(value.toString('latin1', 0, 32));
}

/** Undefined if the checksum fails: such a write never finished, so it was never confirmed. */
export function decodeManifest(value: Buffer): Manifest | undefined {
  const [header = '', version, checksum] = HEADER.exec(value.toString('latin1', 0, 128)) ?? [];
  if (Number(version) !== FORMAT_VERSION) {
    throw new TampHsmError(
      'ERR_STORE_VERSION',
      `the store has format version ${version}, and this release reads ${FORMAT_VERSION}`,
      {
        hint: 'nothing was changed; open it with a later release',
      },
    );
  }
  const body = value.subarray(header.length);
  if (sha256Hex(body) !== checksum) return undefined;
  try {
    return manifestSchema.parse(JSON.parse(body.toString()));
  } catch {
    throw corrupt('its manifest does not have the form of its format version');
  }
}
