// Rigs that end with their test.
import { existsSync } from 'node:fs';
import { expect, onTestFinished, vi } from 'vitest';
import { Store } from '../../src/host/store/store.js';
import { Rig } from './rig.js';
import { query, signed, update } from './tamp.js';

export const OK = ['success'];
export const ok = (count) => Array(count).fill('success');

/** For a file of tests that writes its tokens thousands of times, and would mostly wait for the disk. */
export function keepTokensInMemory() {
  if (existsSync('/dev/shm')) vi.stubEnv('TMPDIR', '/dev/shm');
}

export function blankRig(kind = undefined) {
  const rig = new Rig(kind);
  onTestFinished(() => rig.dispose());
  return rig;
}

export const provisioned = ({ kind = undefined, ...options } = {}) => blankRig(kind).provision(options);

/** A store on a real token, open in this process. */
export class OpenStore {
  rig: Rig;
  store: Store;
  warnings: string[] = [];

  static async on(rig) {
    const opened = Object.assign(new OpenStore(), { rig });
    await opened.reopen();
    rig.cleanups.push(() => opened.store.close());
    return opened;
  }

  get apex() {
    return this.rig.apex;
  }

  async raw(bytes, declaredType = undefined) {
    return this.rig.read((await this.store.process({ bytes, declaredType })).message);
  }

  send(message, key = this.apex, parts = {}) {
    return this.raw(signed(message, key, parts));
  }

  async outcome(message, key = this.apex, parts = {}) {
    return (await this.send(message, key, parts)).outcome;
  }

  /** The anchors besides the apex. */
  async held() {
    return (await this.send(query(this.rig.next()))).anchors.slice(1);
  }

  async reopen() {
    await this.store?.close();
    this.store = await Store.open(this.rig.config, { warn: (text) => void this.warnings.push(text) });
  }
}

export const openStore = async (options = {}) => OpenStore.on(await provisioned(options));

/** Sends rows of [what, entry, status] as one update, in which each entry must get its status. */
export async function expectStatuses(store, rows, key = store.apex, options = {}) {
  const entries = rows.map(([, entry]) => entry);
  const outcome = await store.outcome(update(store.rig.next(), entries, options), key);
  expect(rows.map(([what], index) => [what, outcome[index]])).toEqual(
    rows.map(([what, , status]) => [what, status]),
  );
}
