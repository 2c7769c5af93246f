// The daemon's part: it sees that the machine differs from the store, and asks root for `system update`.
import { dirname } from 'node:path';
import type { Trust } from '../../core/anchor/trust.js';
import { someOf } from '../../core/common/text.js';
import { makeFolder, writeFile } from '../../io/files/write.js';
import { hasSystemd, type SystemSettings } from './settings.js';
import { compareMachine, type Comparison, machineStamp } from './steps.js';
import { datesPassed, type Wanted, wantedFor } from './wanted.js';

/** For so long the reload of programs waits for root. */
const PATIENCE_MS = 60_000;
/** systemd misses a request that comes while the last one runs. */
const ASK_AGAIN_MS = { atFirst: 5000, later: 60_000 };

export interface SystemState {
  /** Undefined while the machine is not right. */
  readonly stamp: string | undefined;
  readonly problems: readonly string[];
  /** Root has just been asked. */
  readonly isWaiting: boolean;
  readonly notes: readonly string[];
  readonly unenforced: readonly string[];
}

export class SystemWatch {
  #wanted: { trust: Trust; key: string; files: Wanted } | undefined;
  #compared: (Comparison & { files: Wanted; stamp: string }) | undefined;
  #behindSince: number | undefined;
  #askedAt = -Infinity;

  async look({ set, request }: SystemSettings, trust: Trust, now: Date): Promise<SystemState> {
    const key = `${set} ${datesPassed(trust, now)}`;
    if (this.#wanted?.trust !== trust || this.#wanted.key !== key)
      this.#wanted = { trust, key, files: await wantedFor(trust, set, now) };
    const [{ files }, stamp, time] = [this.#wanted, machineStamp(), performance.now()];
    if (this.#compared?.files !== files) [this.#behindSince, this.#askedAt] = [undefined, -Infinity];
    const isNew = this.#compared?.files !== files || this.#compared.stamp !== stamp;
    if (!this.#compared || isNew) this.#compared = { ...compareMachine(files, now), files, stamp };
    const { steps, problems, isPartial } = this.#compared;
    const { notes, unenforced } = files;
    const isBehind = steps.length > 0;
    this.#behindSince = isBehind ? (this.#behindSince ?? time) : undefined;
    const isRecent = time - (this.#behindSince ?? time) < PATIENCE_MS;
    const isDue = isBehind && time - this.#askedAt > (isRecent ? ASK_AGAIN_MS.atFirst : ASK_AGAIN_MS.later);
    if (isDue || (isPartial && isNew)) {
      this.#askedAt = time;
      makeFolder(dirname(request), 0o700);
      writeFile(request, `${now.toISOString()}\n`, { overwrite: true });
    }
    if (!isBehind) return { stamp, problems, isWaiting: false, notes, unenforced };
    const problem = `the machine's roots differ from the store's, in ${someOf(
      steps.map(({ path }) => path),
      2,
    )}; as root, run \`tamp-hsm system update\``;
    return {
      stamp: undefined,
      problems: [problem, ...problems],
      isWaiting: isRecent && hasSystemd(),
      notes,
      unenforced,
    };
  }
}
