import { setTimeout as sleep } from 'node:timers/promises';
import { type Module, type Slot, TokenFlag } from 'graphene-pk11';
import { sha256Hex } from '../common/bytes.js';
import { TampHsmError } from '../common/errors.js';
import { call, TokenError } from './errors.js';
import { leaseModule } from './module.js';
import { keyFileHint, SoftHsmDirectory } from './softhsm.js';
import { formatTokenUri, TOKEN_ATTRIBUTES, type TokenAttribute, type TokenUri } from './uri.js';

export interface FoundToken {
  readonly slot: Slot;
  readonly flags: number;
  readonly attributes: Readonly<Record<TokenAttribute, string>>;
}

/** A SoftHSM token cannot be read for a moment while another process logs in to it. */
const RETRY_DELAYS_MS = [10, 30, 100, 300];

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
      return [{ slot, flags: token.flags, attributes }];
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

/** The same for every way of naming one token, and different for a copy of it. */
export function identityOf({ attributes }: FoundToken): string {
  const { token, manufacturer, model, serial } = attributes;
  return sha256Hex(
    JSON.stringify([token, manufacturer, model, serial, SoftHsmDirectory.of(attributes)?.inode]),
  );
}

/** Finds out which token a URI means, so that it can be locked before any session is opened. */
export async function identifyToken(uri: TokenUri): Promise<string> {
  for (let attempt = 0; ; attempt++) {
    try {
      return withModule(uri, (module) => identityOf(selectToken(module, uri)));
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
  return present.map(({ attributes }) => formatTokenUri({ ...uri, ...attributes }));
}
