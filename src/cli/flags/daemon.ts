// Where a daemon listens, and what it keeps current.
import { X509Certificate } from 'node:crypto';
import { existsSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { toFailure, unlessFaulty, usageError } from '../../core/common/errors.js';
import type { ExportFormat } from '../../core/exports/export.js';
import type { DaemonOptions } from '../../host/daemon/daemon.js';
import { usualWorkDir } from '../../host/daemon/journal.js';
import type { Round } from '../../host/daemon/once.js';
import type { ListenOptions } from '../../host/daemon/server.js';
import { SYSTEM_FOLDER } from '../../host/system/paths.js';
import { readCertificatePem } from '../../io/files/anchors.js';
import { aboutFile, fileError } from '../../io/files/errors.js';
import type { ExportTarget } from '../../io/files/export.js';
import { readPrivateKey } from '../../io/files/private-key.js';
import { destinationOf } from '../../io/files/write.js';
import type { TokenConfig } from '../../io/token/config.js';
import { partsOf } from '../../io/token/folder.js';
import { pinUpFront } from '../../io/token/pin-up-front.js';
import { serviceOf, STATE_FOLDER } from '../config/service.js';
import { Exit, type ExitCode, note } from '../ui/output.js';
import { EXPORT, exportOptions, FORMAT_NAMES, formatValue } from './export.js';
import { chosenFeed, FEED } from './feed.js';
import { type Flag, grouped, many, one, orDefault, toggle, unless, type Values } from './flag.js';
import { type Configuration, type ExportEntry, withOwnOptions } from './host-file.js';
import { chosenScan, SCAN_EXCEPT } from './scan.js';
import { chosenFolder, TOKEN } from './token.js';
import { commandValue, millisecondsValue, pathValue } from './values.js';

function addressValue(name: string, text: string): { host: string; port: number } | undefined {
  if (text === 'none') return undefined;
  const [, bracketed, plain, port] = /^(?:\[(.+)\]|([^:]+)):(\d{1,5})$/.exec(text) ?? [];
  const host = bracketed ?? plain;
  if (host !== undefined && Number(port) <= 65_535) return { host, port: Number(port) };
  throw usageError(`${name} must be HOST:PORT, not "${text}"`, 'for example 127.0.0.1:5934 or [::]:5934');
}

function exportValue(name: string, text: string): { format: ExportFormat; path: string } {
  const [, format, path] = /^([^=]+)=(.+)$/s.exec(text) ?? [];
  if (format && path) return { format: formatValue(name, format), path };
  throw usageError(`${name} must be FORMAT=PATH, not "${text}"`);
}
exportValue.placed = (text: string, place: (path: string) => string): string =>
  text.replace(/(?<==).+/s, place);

export const SERVING = {
  listen: orDefault('host:port', addressValue, 'address to listen on, or none', '127.0.0.1:5934'),
  tamp: unless('serve only the health and metrics routes'),
  tlsCert: one('file', pathValue, 'serve HTTPS with this certificate chain'),
  tlsKey: one('file', pathValue, 'private key for --tls-cert'),
};

export const DAEMON_TASKS = {
  tokenTimeout: orDefault(
    'seconds',
    millisecondsValue,
    'how long one token call may take before it counts as hung',
    '5',
  ),
  wait: toggle('if the token, the address or room for an export is not there at the start, keep trying'),
  export: many('format=path', exportValue, `keep an export current: ${FORMAT_NAMES}`),
  // Flags of their own, so that the file's do not reach the command `export`.
  ...grouped('For every export that does not say otherwise:', EXPORT),
  onChange: one('command', commandValue, 'shell command to run after the exports have changed'),
  onChangeTimeout: orDefault(
    'seconds',
    millisecondsValue,
    'how long that command may take before it is killed',
    '30',
  ),
  scan: many('path', pathValue, 'scan here for distrusted keys, daily and after each distrust'),
  scanExcept: SCAN_EXCEPT,
  workDir: one(
    'folder',
    pathValue,
    'where to note what is owed across a restart (default: in the folder of --softhsm or --tpm, or ~/.local/state/tamp-hsm)',
  ),
  ...FEED,
};

type HostValues = Values<typeof DAEMON_TASKS & typeof TOKEN>;

export interface ChosenTasks extends Pick<DaemonOptions, 'feed' | 'callTimeoutMs' | 'onChange' | 'scan'> {
  readonly exports: readonly ExportTarget[];
  readonly workDir: string;
  readonly feedName: string | undefined;
  readonly config: string | undefined;
}

/** An export replaces whatever is at its path. */
function checkIsNotOwn(path: string, flags: HostValues): void {
  const folder = chosenFolder(flags);
  const own = [
    flags.config,
    flags.pinFile,
    flags.passwordFile,
    ...Object.values(folder ? partsOf(folder.path) : {}),
  ];
  const state = flags.stateDir === undefined ? [] : join(flags.stateDir, 'state');
  const real = (file: string): string => unlessFaulty(() => destinationOf(file)) ?? resolve(file);
  const target = real(path);
  if (own.concat(state).some((file) => file !== undefined && `${target}/`.startsWith(`${real(file)}/`)))
    throw fileError(path, 'the token or the configuration needs that file, which the export would replace');
}

function chosenExports(flags: HostValues, entries: readonly ExportEntry[]): ExportTarget[] {
  const written = entries.map((entry) => ({ ...entry.values, options: withOwnOptions(flags, entry) }));
  const exports = [...flags.export.map((target) => ({ ...target, options: flags })), ...written].map(
    ({ format, path, options }): ExportTarget => {
      try {
        checkIsNotOwn(resolve(path), flags);
        return { ...exportOptions(format, options), path: resolve(path) };
      } catch (error) {
        const rest = exportOptions(format, { ...options, passwordFile: undefined });
        return { ...rest, path: resolve(path), failure: toFailure(error) };
      }
    },
  );
  if (new Set(exports.map(({ path }) => path)).size < exports.length)
    throw usageError('two exports have the same path');
  return exports;
}

/** The same for `enroll`, a run by hand and the service, so that none repeats another's work. */
export function chosenWorkDir(flags: HostValues): string {
  const folder = chosenFolder(flags)?.path ?? (serviceOf(flags.config) && STATE_FOLDER);
  return resolve(flags.workDir ?? (folder ? partsOf(folder).work : usualWorkDir()));
}

/** Touches nothing. */
export function chosenTasks(flags: HostValues, configuration: Configuration | undefined): ChosenTasks {
  // A command from the file runs beside it.
  const folderFor = (long: string, flag: Flag<unknown>): string | undefined =>
    configuration?.settingFor(long, flag) && dirname(configuration.path);
  const { onChange: command, onChangeTimeout: timeoutMs } = flags;
  const [feed, exports] = [
    chosenFeed(flags, folderFor('receipt-command', FEED.receiptCommand)),
    chosenExports(flags, configuration?.exports ?? []),
  ];
  if (command !== undefined && exports.length === 0 && !existsSync(SYSTEM_FOLDER))
    throw usageError(
      '--on-change runs when an export changes, and there is none',
      'add --export FORMAT=PATH',
    );
  const folder = folderFor('on-change', DAEMON_TASKS.onChange);
  return {
    feed,
    exports,
    scan: flags.scan.length > 0 ? chosenScan(flags.scan, flags.scanExcept, flags) : undefined,
    workDir: chosenWorkDir(flags),
    feedName: flags.feedName,
    config: configuration?.path,
    callTimeoutMs: flags.tokenTimeout,
    onChange: command === undefined ? undefined : { command, timeoutMs, folder },
  };
}

/** With `startsFresh`, a new store takes no stale feed. */
export async function withSetup(
  { exports, workDir, feedName, config, ...tasks }: ChosenTasks,
  { pin, ...token }: TokenConfig,
  { wait, startsFresh }: { wait: boolean; startsFresh: boolean },
): Promise<Omit<DaemonOptions, 'listen' | 'tamp'>> {
  return {
    ...tasks,
    setup: {
      token,
      exports,
      wait,
      workDir,
      feedName,
      config,
      firstMaxAgeMs: startsFresh ? tasks.feed?.maxAgeMs : undefined,
      followsFeed: tasks.feed !== undefined,
      caSet: tasks.feed?.caSet,
      pin: await pinUpFront({ ...token, pin }),
    },
  };
}

async function chosenTls(
  tlsCert: string | undefined,
  tlsKey: string | undefined,
): Promise<ListenOptions['tls']> {
  if (tlsCert === undefined && tlsKey === undefined) return undefined;
  if (tlsCert === undefined || tlsKey === undefined) throw usageError('--tls-cert and --tls-key go together');
  const cert = readCertificatePem(tlsCert);
  const key = await readPrivateKey(tlsKey, {});
  if (!aboutFile(tlsCert, () => new X509Certificate(cert).checkPrivateKey(key)))
    throw fileError(tlsKey, `it is not the key of the first certificate in ${tlsCert}`);
  return { cert, key: key.export({ type: 'pkcs8', format: 'pem' }).toString() };
}

/** Undefined for no port at all. */
export async function chosenServing(flags: Values<typeof SERVING>): Promise<ListenOptions | undefined> {
  const tls = await chosenTls(flags.tlsCert, flags.tlsKey);
  return flags.listen && { ...flags.listen, tls };
}

export function reportRound({ problems, hasBadExport }: Round): ExitCode {
  for (const problem of problems) note(`error: ${problem}`);
  if (hasBadExport) return Exit.usage;
  return problems.length === 0 ? Exit.done : Exit.no;
}
