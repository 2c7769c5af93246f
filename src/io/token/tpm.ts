// This machine's TPM: the way to it for tpm2-pkcs11, and what PKCS#11 has no call for, through tpm2-tools.
import { machine } from 'node:os';
import { spawnSync } from 'node:child_process';
import { closeSync, existsSync, openSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { sha256Hex } from '../../core/common/bytes.js';
import { systemCode, TampHsmError, unlessFaulty } from '../../core/common/errors.js';
import type { TokenUri } from './uri.js';

const DEVICE = '/dev/tpmrm0';
const MODULES = [`/usr/lib/${machine()}-linux-gnu/pkcs11`, '/usr/lib64/pkcs11', '/usr/lib/pkcs11'].map(
  (folder) => join(folder, 'libtpm2_pkcs11.so'),
);
const TOOL_TIMEOUT_MS = 30_000;

function missing(problem: string, hint: string): TampHsmError {
  return new TampHsmError('ERR_TOKEN_UNAVAILABLE', problem, { hint });
}

export function tpmUri(module: string | undefined = MODULES.find((path) => existsSync(path))): TokenUri {
  // The folder has one token, whose label may be from the recipe of release 0.3.
  if (module !== undefined) return { 'module-path': module };
  throw missing(
    'tpm2-pkcs11 is not installed',
    'run: apt install libtpm2-pkcs11-1 libtss2-tcti-device0 tpm2-tools',
  );
}

/** The kernel's resource manager, unless the module's own variable names a simulator or another. */
function tcti(): string {
  return process.env.TPM2_PKCS11_TCTI || `device:${DEVICE}`;
}

/** The group that may use the TPM. None for root's, or where there is no such device. */
export function tpmGroups(): string[] {
  const { gid = 0 } = statSync(DEVICE, { throwIfNoEntry: false }) ?? {};
  return gid === 0 ? [] : [`${gid}`];
}

/** By the effective user, which `access` would not ask about. */
export function checkTpmAccess(): void {
  if (process.env.TPM2_PKCS11_TCTI !== `device:${DEVICE}`) return;
  try {
    closeSync(openSync(DEVICE, 'r+'));
  } catch (error) {
    if (systemCode(error) === 'ENOENT')
      throw missing(
        `this machine has no TPM 2.0: ${DEVICE} is not there`,
        'turn it on in the firmware, or give the machine or the container one; under systemd, run `tamp-hsm enroll` as root again',
      );
    throw missing(
      `this user may not use the TPM: ${DEVICE}: ${systemCode(error)}`,
      'run this as root, or as a member of the group tss',
    );
  }
}

/** Points this process's tpm2-pkcs11 at its database, and leaves it only its errors to print. */
export function selectTpmStore(folder: string): void {
  Object.assign(process.env, {
    TPM2_PKCS11_STORE: folder,
    TPM2_PKCS11_TCTI: tcti(),
    TPM2_PKCS11_BACKEND: 'esysdb',
    TPM2_PKCS11_LOG_LEVEL: process.env.TPM2_PKCS11_LOG_LEVEL ?? '0',
    // With no configuration, the module's other back end stops before it opens a device of its own choice.
    TSS2_FAPICONF: '/dev/null/none',
    TSS2_LOG: process.env.TSS2_LOG ?? 'all+NONE',
  });
}

/** The TPM has answered with this code (TPM 2.0 Part 2, §6.6), or the tool has not got that far. */
export class TpmError extends TampHsmError {
  readonly responseCode: number | undefined;

  constructor(tool: string, stderr: string) {
    const [, code, words] = /Esys_\w+\((0x[\dA-F]+)\) - (.*)/i.exec(stderr) ?? [];
    super('ERR_TOKEN_UNAVAILABLE', `${tool} failed: ${words ?? stderr.trim().split('\n')[0]}`);
    this.responseCode = code === undefined ? undefined : Number(code);
  }
}

/** A password goes in on stdin, as other users can read a command line. */
function run(tool: string, args: readonly string[], input = ''): Buffer {
  const { status, stdout, stderr, error } = spawnSync(tool, ['--tcti', tcti(), ...args], {
    input,
    timeout: TOOL_TIMEOUT_MS,
    env: {
      PATH: '/usr/bin:/bin:/usr/local/bin',
      TSS2_LOG: 'all+NONE',
      DBUS_SESSION_BUS_ADDRESS: process.env.DBUS_SESSION_BUS_ADDRESS,
    },
  });
  if (systemCode(error) === 'ENOENT')
    throw missing('tpm2-tools is not installed', 'run: apt install tpm2-tools');
  if (status !== 0) throw new TpmError(tool, error?.message ?? stderr.toString());
  return stdout;
}

/** A counter in the TPM's own memory. It never goes back, not even if it is deleted and defined again. */
export class TpmCounter {
  readonly index: string;

  /** `seed` chooses its place among the owner's indexes (TCG's registry of handles, §2.2). */
  constructor(seed: string) {
    this.index = `0x${(0x0100_0000 + (Number.parseInt(sha256Hex(seed).slice(0, 8), 16) % 0x40_0000)).toString(16)}`;
  }

  get exists(): boolean {
    return run('tpm2_getcap', ['handles-nv-index']).toString().toLowerCase().split(/\s/).includes(this.index);
  }

  /** A wrong password does not count towards the lockout. Ours cannot be guessed. */
  define(password: string): void {
    const attributes = 'nt=counter|authread|authwrite|no_da';
    run('tpm2_nvdefine', ['-C', 'o', '-s', '8', '-a', attributes, '-p', 'file:-', this.index], password);
  }

  increment(password: string): void {
    run('tpm2_nvincrement', ['-P', 'file:-', this.index], password);
  }

  /** Undefined if it is gone, is no counter, or does not take the password. */
  read(password: string): bigint | undefined {
    try {
      const [, attributes = '0'] =
        /attributes:\s+friendly:.*\s+value: (0x[\da-f]+)/i.exec(
          run('tpm2_nvreadpublic', [this.index]).toString(),
        ) ?? [];
      // TPM 2.0 Part 2, §13.4: any other type of index could be set to an older value.
      if (((Number(attributes) >> 4) & 0xf) !== 1) return undefined;
      return run('tpm2_nvread', ['-P', 'file:-', '-s', '8', this.index], password).readBigUInt64BE();
    } catch (error) {
      const isRefused =
        error instanceof TpmError && [BAD_AUTH, NV_UNINITIALIZED].includes(error.responseCode ?? 0);
      if (isRefused || !this.exists) return undefined;
      throw error;
    }
  }
}

/** TPM 2.0 Part 2, §6.6.3. The first is for the first session. */
const [BAD_AUTH, NV_UNINITIALIZED] = [0x9a2, 0x14a];

/** One of TPM 2.0 Part 2, §6.13, as the tool names it. Undefined if that cannot be had. */
export function tpmProperty(
  name: 'LOCKOUT_COUNTER' | 'LOCKOUT_INTERVAL' | 'inLockout' | 'ownerAuthSet',
): number | undefined {
  // Without that variable, the module may be on another TPM than ours.
  if (!process.env.TPM2_PKCS11_TCTI) return undefined;
  const text = unlessFaulty(() => run('tpm2_getcap', ['properties-variable']).toString());
  const [, value] = new RegExp(`${name}: +(\\w+)`).exec(text ?? '') ?? [];
  return value === undefined ? undefined : Number(value);
}

/** The latest time at which the TPM forgets one failure, and so takes a PIN again. */
export function lockoutEnd(): Date | undefined {
  const seconds = tpmProperty('LOCKOUT_INTERVAL');
  return seconds ? new Date(Date.now() + 1000 * seconds) : undefined;
}

/** Throws what would stop a new token, or with `needsCounter` its counter. */
export function checkTpmIsFree(needsCounter: boolean): void {
  const handles = (): string => run('tpm2_getcap', ['handles-persistent']).toString();
  if (needsCounter) handles();
  if (!tpmProperty('ownerAuthSet') || (!needsCounter && handles().includes(STORAGE_KEY))) return;
  throw missing(
    `the TPM has an owner's password, so no ${handles().includes(STORAGE_KEY) ? 'counter' : 'key'} can be made on it`,
    `take it off while \`enroll\` runs, with \`tpm2_changeauth -c owner -p file:PASSWORD_FILE\`${handles().includes(STORAGE_KEY) ? '\nto go on without a counter, add accept-rollback' : ''}`,
  );
}

/** TCG's provisioning guidance, §7.8. The module makes its keys under this one. */
const STORAGE_KEY = '0x81000001';
