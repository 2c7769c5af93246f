// Where SoftHSM keeps its tokens, read without loading the module.
import { existsSync, readdirSync, readFileSync, realpathSync } from 'node:fs';
import { homedir } from 'node:os';
import { join, resolve } from 'node:path';
import { sha256Hex } from '../../core/common/bytes.js';
import { messageOf } from '../../core/common/errors.js';
import { inodeOf } from '../files/stamps.js';
import { TOKEN_ATTRIBUTES, type TokenUri } from './uri.js';

export const TOKENDIR = /^[ \t]*directories\.tokendir[ \t]*=([^#\r\n]*)/gm;

export function isSoftHsm(uri: TokenUri): boolean {
  return uri['module-path']?.endsWith('/libsofthsm2.so') === true;
}

export function confPath(): string {
  // A user that the system has no entry for has no home.
  const defaults = (): string[] => [
    join(homedir(), '.config/softhsm2/softhsm2.conf'),
    '/etc/softhsm/softhsm2.conf',
    '/etc/softhsm2.conf',
  ];
  return process.env.SOFTHSM2_CONF ?? defaults().find((path) => existsSync(path)) ?? '/etc/softhsm2.conf';
}

export function tokendirIn(conf: string): string {
  return resolve([...conf.matchAll(TOKENDIR)].at(-1)?.[1]?.trim() ?? '/var/lib/softhsm/tokens');
}

/** Throws if the configuration, or the directory that it names, cannot be read. */
function readTokenDirectories(): string[] {
  const named = tokendirIn(readFileSync(confPath(), 'utf8'));
  // A descriptor's name would mean nothing in a message.
  const root = named.startsWith('/proc/') ? realpathSync(named) : named;
  return readdirSync(root).map((name) => join(root, name));
}

/** SoftHSM gives the same error for every fault of its set-up. */
export function setupFault(): string | undefined {
  try {
    readTokenDirectories();
    return undefined;
  } catch (error) {
    return messageOf(error);
  }
}

export function tokenDirectories(): string[] {
  try {
    return readTokenDirectories();
  } catch {
    // No SoftHSM is set up for this process, as when the token is remote.
    return [];
  }
}

/** The same URI, among the very same token directories, selects the same token. Undefined for other modules. */
export function selectionOf(uri: TokenUri): string | undefined {
  const module = uri['module-path'];
  const directories = isSoftHsm(uri) ? tokenDirectories() : [];
  if (directories.length === 0) return undefined;
  return sha256Hex(
    JSON.stringify([module, TOKEN_ATTRIBUTES.map((name) => uri[name]), directories.map(inodeOf)]),
  );
}
