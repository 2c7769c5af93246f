// All of a state but its anchors, as JSON. A manifest, a state file and a daemon's snapshot each hold this.
import { hex } from '../../core/common/text.js';
import type { StoreState } from '../../core/processor/state.js';
import type { Settings } from './settings-schema.js';

export function encodeSettings({
  name: { uri, hardware },
  communities,
  counters,
  retired,
  feed,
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
    feed: feed && {
      ...feed,
      number: feed.number.toString(),
      keys: [...feed.keys],
      signers: [...feed.signers],
    },
  };
}

export function decodeSettings({
  uri,
  hardware,
  communities,
  counters,
  retired,
  feed,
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
    feed: feed && { ...feed, number: BigInt(feed.number), hash: feed.hash },
  };
}
