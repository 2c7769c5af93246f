// The token's memory of the newest state in a folder, and of the key that signs it. So an older copy of the folder
// is refused, and so is one that another key of the token has signed.
import { hasCode } from '../../../core/common/errors.js';
import { isClearRefusal } from '../../../io/token/errors.js';
import type { DataObject } from '../../../io/token/objects.js';
import { whyDataIsUnsafe } from '../../../io/token/quirks.js';
import type { Token } from '../../../io/token/token.js';
import type { PublicKey } from '../../../core/x509/public-key.js';
import { APPLICATION, checkRoom, createSlot, isPair, type Slots, writeSlot } from '../slots.js';
import { corrupt } from '../storage.js';
import { damaged } from './format.js';

/** A generation alone could name two states: one that a crash left unconfirmed, and the one written after it. */
export interface Version {
  readonly generation: number;
  readonly hash: string;
}

function numberOf({ hash }: Version): bigint {
  return BigInt(`0x${hash.slice(0, 16)}`);
}

const KEY_NAME = 'tamp-hsm state key';

/** The fingerprints of the keys that the token names as the signer of the state. Release 0.2 named none. */
export function namedKeys(data: readonly DataObject[]): string[] {
  return data.flatMap(({ label, value }) =>
    label === KEY_NAME && value.length > 0 ? value.toString('latin1') : [],
  );
}

/** False if the token will not keep the name. */
export function nameKey(token: Token, { fingerprint }: PublicKey): boolean {
  try {
    checkRoom(token, [fingerprint.length]);
    token.createData(APPLICATION, KEY_NAME, Buffer.from(fingerprint));
    return true;
  } catch (error) {
    if (!isClearRefusal(error) && !hasCode(error, 'ERR_TOKEN_FULL')) throw error;
    return false;
  }
}

export class TokenRecord {
  readonly #token: Token;
  readonly #owner: string;
  #slots: Slots;

  constructor(token: Token, owner: string, slots: Slots = []) {
    this.#token = token;
    this.#owner = owner;
    this.#slots = slots;
  }

  /** Undefined if this token cannot keep one safely. */
  static create(token: Token, owner: string, key: PublicKey): TokenRecord | undefined {
    if (whyDataIsUnsafe(token.found)) return undefined;
    const record = new TokenRecord(token, owner);
    checkRoom(token, [0, 0, 0]);
    try {
      record.write({ generation: 0, hash: '1' });
      if (nameKey(token, key)) return record;
    } catch (error) {
      if (!isClearRefusal(error) && !hasCode(error, 'ERR_TOKEN_FULL')) throw error;
    }
    for (const { object } of record.#slots) token.destroy(object);
    return undefined;
  }

  /** The folder is written first, so after a crash it is one generation ahead. */
  checkNotAhead(version: Version): void {
    const newest = this.#slots.at(-1);
    if (!newest) throw corrupt('the token has lost its record of the newest state');
    if (
      newest.generation > version.generation ||
      (newest.generation === version.generation && newest.number !== numberOf(version))
    )
      throw damaged(
        `its folder is an old copy: it holds generation ${version.generation}, and the token has seen ${newest.generation}`,
      );
  }

  isBehind(generation: number): boolean {
    return this.#slots.every((slot) => slot.generation < generation);
  }

  /** Whether the token still holds both slots, with this version in the newer. */
  holds({ generation }: Version): boolean {
    this.#slots = this.#slots.filter(({ object }) => this.#token.has(object));
    return isPair(this.#slots) && this.#slots[1].generation === generation;
  }

  write(version: Version): void {
    for (const name of ['a', 'b'] as const)
      if (!this.#slots.some((slot) => slot.name === name))
        this.#slots = [createSlot(this.#token, this.#owner, name), ...this.#slots];
    if (isPair(this.#slots))
      this.#slots = writeSlot(this.#token, this.#owner, this.#slots, version.generation, numberOf(version));
  }
}
