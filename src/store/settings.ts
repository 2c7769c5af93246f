// All of a state but its anchors, as JSON. A manifest, a state file and a daemon's snapshot each hold this.
import * as z from 'zod/mini';
import { hex } from '../common/text.js';
import type { StoreState } from '../processor/state.js';

export const hexString = z.string().check(z.regex(/^(?:[\da-f]{2})+$/));

const seqNum = z.string().check(z.regex(/^\d+$/));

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

type Settings = z.infer<typeof settingsSchema>;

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
