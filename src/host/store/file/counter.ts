// Binds the state in a folder to a counter in the TPM, so that an older disk is refused. See docs/token-format.md.
import { randomBytes } from 'node:crypto';
import { TampHsmError } from '../../../core/common/errors.js';
import { hex } from '../../../core/common/text.js';
import type { PublicKey } from '../../../core/x509/public-key.js';
import { Token } from '../../../io/token/token.js';
import { TpmCounter } from '../../../io/token/tpm.js';
import { ownObjects } from '../objects/own.js';
import { APPLICATION } from '../slots.js';
import { corrupt } from '../storage.js';

const LABEL = 'tamp-hsm counter password';
const RE_ENROL =
  'to start afresh, move the folder away, run `tamp-hsm enroll`, and give `status` the new certificate';

/** The password is a private object, which only the PIN decrypts. */
function passwordIn(token: Token): string | undefined {
  const found = ownObjects(token).data.find(({ label }) => label === LABEL);
  return found && /^[\da-f]{32}/.exec(found.value.toString('latin1'))?.[0];
}

/** A second index, whose mere presence says that the store has its counter. No disk can be asked that. */
function markFor({ fingerprint }: PublicKey): TpmCounter {
  return new TpmCounter(`${fingerprint} in use`);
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
  readonly #mark: TpmCounter;

  /** Throws if the counter is gone. */
  private constructor(key: PublicKey, password: string | undefined) {
    [this.#counter, this.#mark, this.#password] = [
      new TpmCounter(key.fingerprint),
      markFor(key),
      password ?? '',
    ];
    this.value = this.#read();
  }

  #read(): bigint {
    const value = this.#password ? this.#counter.read(this.#password) : undefined;
    if (value !== undefined) return value;
    throw corrupt(
      `its counter in the TPM, ${this.#counter.index} with ${this.#mark.index}, is gone, so nothing shows that this state is the newest`,
      RE_ENROL,
    );
  }

  /** The state is written before the increment, so after a crash it is one ahead. */
  static check(token: Token, key: PublicKey, written: bigint): StateCounter {
    const counter = new StateCounter(key, passwordIn(token));
    const { value } = counter;
    if (written < value)
      throw older(
        `its folder is an old copy: it is for ${written} of the TPM's counter, which is at ${value}`,
      );
    if (written > value + 1n)
      throw corrupt(`its state is for ${written} of the TPM's counter, which is only at ${value}`, RE_ENROL);
    return counter;
  }

  /** Throws if a state with no counter is from before the store had one. */
  static checkNeverUsed(key: PublicKey): void {
    if (markFor(key).exists)
      throw older('its folder is an old copy, from before the store had its counter in the TPM');
  }

  /** It goes on from where a killed run has stopped. */
  static create(token: Token, key: PublicKey): StateCounter {
    const [counter, earlier] = [new TpmCounter(key.fingerprint), passwordIn(token)];
    const password = earlier ?? hex(randomBytes(16));
    if (!earlier) token.createData(APPLICATION, LABEL, Buffer.from(password));
    if (!counter.exists) counter.define(password);
    // A counter has no value until its first increment.
    if (counter.read(password) === undefined) counter.increment(password);
    return new StateCounter(key, password);
  }

  /** Once a state for the counter is on the disk, and before any change. */
  markInUse(): void {
    if (!this.#mark.exists) this.#mark.define(this.#password);
  }

  /** A copy of the folder that is in use elsewhere advances the same counter. */
  checkUnmoved(): void {
    if (this.#read() !== this.value)
      throw older("its folder is an old copy, as another has advanced the TPM's counter");
  }

  increment(): void {
    this.#counter.increment(this.#password);
    [this.value, this.isOwn] = [this.value + 1n, true];
  }
}
