import { setTimeout as sleep } from 'node:timers/promises';
import { type Module, type Slot, TokenFlag } from 'graphene-pk11';
import { sha256Hex } from '../../core/common/bytes.js';
import { TampHsmError } from '../../core/common/errors.js';
import { inodeOf } from '../files/stamps.js';
import type { TokenConfig } from './config.js';
import { call, TokenError } from './errors.js';
import { leaseModule } from './module.js';
import { SELECTING_VARIABLES } from './quirks.js';
import { keyFileHint, SoftHsmDirectory } from './softhsm.js';
import { formatTokenUri, TOKEN_ATTRIBUTES, type TokenAttribute, type TokenUri } from './uri.js';

export interface FoundToken {
  readonly slot: Slot;
  readonly flags: number;
  readonly pinBytes: readonly [least: number, most: number];
  readonly attributes: Readonly<Record<TokenAttribute, string>>;
}

/** A SoftHSM token cannot be read for a moment while another process logs in to it. */
export const RETRY_DELAYS_MS = [10, 30, 100, 300];

/** Leaves out any slot that cannot be read: it may be some other token's, and must not hide ours. */
export function tokensIn(module: Module): FoundToken[] {
  const library = call('describe itself', () => module.lib.C_GetInfo());
  const slots = call('list its slots', () => module.getSlots(true));
  return Array.from({ length: slots.length }).flatMap((_, index) => {
    try {
      const slot = call('describe a slot', () => slots.items(index));
      const token = call('describe itself', () => slot.getToken());
      const attributes = {
        token: token.label,
        manufacturer: token.manufacturerID,
        model: token.model,
        serial: token.serialNumber,
        'slot-id': `${slot.handle.readUInt32LE(0)}`,
        'slot-description': slot.slotDescription,
        'slot-manufacturer': slot.manufacturerID,
        'library-manufacturer': library.manufacturerID.trim(),
        'library-description': library.libraryDescription.trim(),
        'library-version': `${library.libraryVersion.major}.${library.libraryVersion.minor}`,
      };
      return [
        { slot, flags: token.flags, pinBytes: [token.minPinLen, token.maxPinLen] as const, attributes },
      ];
    } catch (error) {
      if (error instanceof TokenError) return [];
      throw error;
    }
  });
}

export function isInitialised({ flags }: FoundToken): boolean {
  return (flags & TokenFlag.TOKEN_INITIALIZED) !== 0;
}

export function matches({ attributes }: FoundToken, uri: TokenUri): boolean {
  return TOKEN_ATTRIBUTES.every((name) => uri[name] === undefined || uri[name] === attributes[name]);
}

/** Slot numbers change, so the token is looked for by its attributes, and must be the only one to fit. */
export function selectToken(module: Module, uri: TokenUri): FoundToken {
  const present = tokensIn(module).filter(isInitialised);
  const [found, ...others] = present.filter((token) => matches(token, uri));
  if (found && others.length === 0) return found;
  const list = present
    .map(({ attributes }) => `"${attributes.token}" (serial ${attributes.serial})`)
    .join(', ');
  const hints = [`tokens present: ${list || 'none'}`, ...(found ? [] : keyFileHint())];
  const wanted = TOKEN_ATTRIBUTES.flatMap((name) =>
    uri[name] === undefined ? [] : `${name} "${uri[name]}"`,
  ).join(' and ');
  const problem = `${found ? 'more than one' : 'no'} token is present${wanted && ` with ${wanted}`}`;
  throw new TampHsmError('ERR_TOKEN_UNAVAILABLE', problem, { hint: hints.join('\n') });
}

export interface Identity {
  /** The same for every way of naming one token, and different for a copy of it. */
  readonly name: string;
  /** False if other tokens are known to have the same serial number. */
  readonly distinct: boolean;
  /** Of a SoftHSM token on this host. */
  readonly directory: string | undefined;
}

/** tpm2-pkcs11, NSS and opencryptoki give every token the same serial number: all zeros, or 123. */
function isRealSerial(serial: string): boolean {
  return new Set(serial).size > 3;
}

export function identityOf({ attributes }: FoundToken, { uri, stateDir }: TokenConfig): Identity {
  const { token, manufacturer, model, serial } = attributes;
  const directory = SoftHsmDirectory.of(attributes);
  const facts: unknown[] = [token, manufacturer, model, serial, directory && inodeOf(directory.path)];
  const distinct = directory !== undefined || isRealSerial(serial);
  // What else tells such tokens apart is how they were reached.
  if (!distinct)
    facts.push(
      stateDir ?? [
        uri['x-library-parameters'],
        attributes['slot-id'],
        ...SELECTING_VARIABLES.map((name) => process.env[name]),
      ],
    );
  return { name: sha256Hex(JSON.stringify(facts)), distinct, directory: directory?.path };
}

/** Finds out which token a URI means, so that it can be locked before any session is opened. */
export async function identifyToken(config: TokenConfig): Promise<Identity> {
  for (let attempt = 0; ; attempt++) {
    try {
      return withModule(config.uri, (module) => identityOf(selectToken(module, config.uri), config));
    } catch (error) {
      if (attempt === RETRY_DELAYS_MS.length) throw error;
      await sleep(RETRY_DELAYS_MS[attempt]);
    }
  }
}

export function withModule<T>(uri: TokenUri, use: (module: Module) => T): T {
  const lease = leaseModule(uri);
  try {
    return use(lease.module);
  } finally {
    lease.release();
  }
}

/** A URI for each initialised token of a module. */
export function listTokens(uri: TokenUri): string[] {
  const present = withModule(uri, tokensIn).filter(isInitialised);
  return present.map(({ attributes }) => formatTokenUri({ ...uri, ...attributes, 'pin-source': undefined }));
}
