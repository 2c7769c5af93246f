// Binds the state in a folder to a counter in the TPM, so that an older disk is refused. See docs/token-format.md.
import { randomBytes } from 'node:crypto';
import { TampHsmError } from '../../../core/common/errors.js';
import { hex } from '../../../core/common/text.js';
import type { StoreState } from '../../../core/processor/state.js';
import type { PublicKey } from '../../../core/x509/public-key.js';
import { Token, type TokenObject } from '../../../io/token/token.js';
import { TpmCounter } from '../../../io/token/tpm.js';
import { ownObjects } from '../objects/own.js';
import { APPLICATION } from '../slots.js';
import { corrupt } from '../storage.js';

const LABEL = 'tamp-hsm counter password';
const RE_ENROL =
  'to start afresh, move the folder away, run `tamp-hsm enroll`, and give `status` the new certificate';

/** The password is a private object, which only the PIN decrypts. With it is the counter's first value, once it has one. */
function passwordsIn(token: Token): { object: TokenObject; password: string; first: bigint | undefined }[] {
  return ownObjects(token).data.flatMap(({ object, label, value }) => {
    const [, password, first] =
      (label === LABEL && /^([\da-f]{32})(?: (\d+))?$/.exec(value.toString('latin1'))) || [];
    return password ? { object, password, first: first === undefined ? undefined : BigInt(first) } : [];
  });
}

function older(problem: string): TampHsmError {
  return corrupt(problem, `put back the newest copy of the folder; or, ${RE_ENROL}`);
}

export class StateCounter {
  /** The TPM's, as this process last knew it. */
  value: bigint;
  /** This process has made the last increment, so no other state can have been written for the next value. */
  isOwn = false;
  readonly #counter: TpmCounter;
  readonly #password: string;

  private constructor(counter: TpmCounter, password: string, value: bigint) {
    [this.#counter, this.#password, this.value] = [counter, password, value];
  }

  /** The state is written before the increment, so after a crash it is one ahead. */
  static check(token: Token, key: PublicKey, written: bigint): StateCounter {
    const counter = new TpmCounter(key.fingerprint);
    const [{ password } = {}] = passwordsIn(token);
    const value = password === undefined ? undefined : counter.read(password);
    if (password === undefined || value === undefined)
      throw corrupt(
        `its counter in the TPM, ${counter.index}, is gone, so nothing shows that this state is the newest`,
        RE_ENROL,
      );
    if (written < value)
      throw older(
        `its folder is an old copy: it is for ${written} of the TPM's counter, which is at ${value}`,
      );
    if (written > value + 1n)
      throw corrupt(`its state is for ${written} of the TPM's counter, which is only at ${value}`, RE_ENROL);
    return new StateCounter(counter, password, value);
  }

  /** Throws if a state with no counter is from before the store had one. */
  static checkNeverUsed(token: Token, key: PublicKey): void {
    const [counter, passwords] = [new TpmCounter(key.fingerprint), passwordsIn(token)];
    if (!counter.exists) return;
    const isUnfinished =
      passwords.length > 0 &&
      passwords.every(({ password, first }) => first === undefined || counter.read(password) === first);
    if (!isUnfinished)
      throw older('its folder is an old copy, from before the store had its counter in the TPM');
  }

  /** It goes on from where a killed run has stopped. */
  static create(token: Token, key: PublicKey): StateCounter {
    const [counter, earlier] = [new TpmCounter(key.fingerprint), passwordsIn(token)];
    const exists = counter.exists;
    const password = earlier[0]?.password ?? hex(randomBytes(16));
    if (earlier.length === 0) token.createData(APPLICATION, LABEL, Buffer.from(password));
    if (!exists) counter.define(password);
    // A counter has no value until its first increment.
    if (counter.read(password) === undefined) counter.increment(password);
    const value = counter.read(password);
    if (value === undefined)
      throw new TampHsmError('ERR_TOKEN_UNAVAILABLE', 'the TPM did not keep its counter');
    const outdated = passwordsIn(token);
    token.createData(APPLICATION, LABEL, Buffer.from(`${password} ${value}`));
    for (const { object } of outdated) token.destroy(object);
    return new StateCounter(counter, password, value);
  }

  increment(): void {
    this.#counter.increment(this.#password);
    [this.value, this.isOwn] = [this.value + 1n, true];
  }
}

/** A TPM's memory wears, so a number that is merely used up is not counted. */
export function changesTrust(before: StoreState, after: StoreState): boolean {
  const rest = ({ communities, feed, counters }: StoreState): string =>
    JSON.stringify([
      communities,
      feed?.name,
      feed?.keys,
      [...counters].map(([key, { preset }]) => `${key} ${preset}`),
    ]);
  return before.anchors !== after.anchors || rest(before) !== rest(after);
}
