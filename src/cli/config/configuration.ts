// A host's configuration file, less what a flag or the environment outranks.
import { closeSync, constants, existsSync, fstatSync, readFileSync, realpathSync, statSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { groupBy } from '../../core/common/collections.js';
import { usageError } from '../../core/common/errors.js';
import { MAX_SETTINGS_BYTES } from '../../core/common/limits.js';
import { SYSTEM_FOLDER } from '../../host/system/paths.js';
import { aboutFile, fileError } from '../../io/files/errors.js';
import { isReadOnly, openPrivate } from '../../io/files/links.js';
import { decodeText } from '../../io/files/read.js';
import { parseTokenUri } from '../../io/token/uri.js';
import { FEED } from '../flags/feed.js';
import { type Flag, type Flags, type Given, longName } from '../flags/flag.js';
import type { Configuration, ExportEntry, SettingOrigin } from '../flags/host-file.js';
import { readSettings } from '../settings-file/read.js';
import type { Setting } from '../settings-file/shape.js';
import { NAMING_A_TOKEN, type Typed } from './choose.js';
import { CONFIG, HOST_FLAGS } from './shape.js';

const BY_NAME = new Map<string, Flag<unknown>>(
  Object.entries(HOST_FLAGS).map(([key, flag]) => [longName(key, flag), flag]),
);
const PIN_SOURCE = /(?<=[:;?&])pin-source=[^;&]*/i;

/** A key, and the one that it means nothing without. */
const NEEDS: readonly (readonly [string, string])[] = [
  ['tls-cert', 'tls-key'],
  ['tls-key', 'tls-cert'],
  ['hw-type', 'hw-serial'],
  ['hw-serial', 'hw-type'],
  ...Object.entries(FEED).flatMap(([key, flag]) =>
    key === 'feedName' ? [] : [[longName(key, flag), 'feed'] as const],
  ),
];

/** What the environment says in place of each key. */
function fromEnvironment(typed: Typed): Map<string, string> {
  const { env } = process;
  const isOutranked = ['token', 'module', 'softhsm', 'tpm'].some((long) => typed(long).length > 0);
  const uri = env.TAMP_HSM_TOKEN && !isOutranked ? parseTokenUri(env.TAMP_HSM_TOKEN) : undefined;
  const hasCredential = env.CREDENTIALS_DIRECTORY && existsSync(join(env.CREDENTIALS_DIRECTORY, 'pin'));
  const sources = {
    token: uri && 'TAMP_HSM_TOKEN',
    'pin-file':
      ((uri?.['pin-source'] ?? uri?.['pin-value']) && 'TAMP_HSM_TOKEN') ||
      ['TAMP_HSM_PIN', 'TAMP_HSM_PIN_FILE'].find((name) => env[name]) ||
      (hasCredential && 'CREDENTIALS_DIRECTORY'),
    'state-dir': env.TAMP_HSM_STATE_DIR && 'TAMP_HSM_STATE_DIR',
  };
  return new Map(Object.entries(sources).flatMap(([long, name]) => (name ? [[long, name]] : [])));
}

/** The keys that name a token go together, or half of one name would be joined to half of another. */
function displacedBy(long: string): readonly string[] {
  if (long === 'receipt-to' || long === 'receipt-command') return ['receipt-to', 'receipt-command'];
  if (long === 'token') return NAMING_A_TOKEN;
  if (long === 'softhsm' || long === 'tpm') return [...NAMING_A_TOKEN, 'pin-file', 'state-dir'];
  if (long === 'module') return ['module', 'token', 'softhsm', 'tpm'];
  return long === 'token-label' ? [long, 'softhsm', 'tpm'] : [long];
}

function checkAlone(given: ReadonlyMap<string, Setting>, exports: readonly ExportEntry[]): void {
  for (const folder of ['softhsm', 'tpm'].filter((key) => given.has(key))) {
    const [rival] = ['token', 'token-label', 'tpm'].flatMap((key) =>
      key === folder ? [] : (given.get(key) ?? []),
    );
    if (rival) throw usageError(`${rival.name} does not go with ${folder}, which names a token too`);
  }
  for (const [first, second] of groupBy(exports, ({ values }) => values.path).values())
    if (first && second)
      throw usageError(`${second.where}: the export on line ${first.line} has the same path`);
}

/** `flags` are those of the command. */
export function readConfiguration(
  chosen: { path: string; from: string },
  flags: Flags,
  typed: Typed,
): Configuration {
  if (chosen.path === '') throw usageError('--config needs the name of a file');
  const path = resolve(chosen.path);
  const file = readSettings(path, CONFIG, readGuarded(path));
  checkAlone(file.given, file.lists.exports);

  const own = new Set<unknown>(Object.values(flags));
  const isTyped = (long: string): boolean => own.has(BY_NAME.get(long)) && typed(long).length > 0;
  const above = fromEnvironment(typed);
  for (const long of BY_NAME.keys()) if (isTyped(long)) above.set(long, `--${long}`);
  const given = new Map(file.given);
  for (const long of [...above.keys()].flatMap(displacedBy)) given.delete(long);
  const token = given.get('token');
  if (token && above.has('pin-file'))
    given.set('token', { ...token, texts: token.texts.map((text) => text.replace(PIN_SOURCE, '')) });
  const exports = above.has('export') ? [] : file.lists.exports;

  const givenFor = (long: string): Given =>
    given.get(long) ?? { name: `--${long}`, texts: isTyped(long) ? typed(long) : [] };
  const checkFor = (wanted: Flags): void => {
    const used = new Set<unknown>(Object.values(wanted));
    const has = (long: string): boolean => givenFor(long).texts.length > 0;
    for (const [long, other] of NEEDS)
      if (given.has(long) && used.has(BY_NAME.get(other)) && !has(other))
        throw usageError(`${givenFor(long).name} needs ${other} too`);
    const writesNothing = !has('export') && exports.length === 0 && !existsSync(SYSTEM_FOLDER);
    if (given.has('on-change') && used.has(HOST_FLAGS.export) && writesNothing)
      throw usageError(
        `${givenFor('on-change').name} runs when an export changes, and there is none`,
        'add exports',
      );
  };
  checkFor(flags);

  const origins: SettingOrigin[] = [
    ...[...above].map(([key, from]) => ({ key, from, texts: from.startsWith('--') ? typed(key) : [] })),
    ...[...given].map(([key, { line, texts }]) => ({ key, from: `line ${line}`, texts })),
    ...exports.map(({ line, values }) => ({
      key: 'exports',
      from: `line ${line}`,
      texts: [`${values.format}=${values.path}`],
    })),
  ];
  return {
    path,
    from: chosen.from,
    exports,
    origins,
    outranked: [
      ...file.given.keys(),
      ...(exports.length < file.lists.exports.length ? ['exports'] : []),
    ].filter((long) => !given.has(long)),
    settingFor: (long, flag) => (BY_NAME.get(long) === flag ? given.get(long) : undefined),
    givenFor,
    checkFor,
  };
}

const STICKY = 0o1000;
const WHY = 'and it can name a command to run';

function isOpenToAll(folder: string): boolean {
  const { mode } = statSync(folder);
  return (mode & constants.S_IWOTH) !== 0 && !(mode & STICKY) && !isReadOnly(folder);
}

/** The file that is judged is the one that is read, whatever happens to its name meanwhile. */
function readGuarded(path: string): string {
  if (path === '/dev/null') return '';
  return aboutFile(path, () => {
    const descriptor = openPrivate(path, constants.O_NONBLOCK);
    try {
      const stats = fstatSync(descriptor);
      if (!stats.isFile()) throw fileError(path, 'it is not a plain file');
      if (stats.mode & (constants.S_IWGRP | constants.S_IWOTH))
        throw fileError(path, `others can write it, ${WHY}`, `run: chmod go-w ${path}`);
      if (stats.uid !== 0 && stats.uid !== process.geteuid?.())
        throw fileError(
          path,
          `its owner, user ${stats.uid}, can write it, ${WHY}`,
          'give it to root, or run this as its owner',
        );
      const open = [dirname(path), dirname(realpathSync(path))].find(isOpenToAll);
      if (open) throw fileError(path, `others can write its folder, ${WHY}`, `run: chmod o-w ${open}`);
      if (stats.size > MAX_SETTINGS_BYTES)
        throw fileError(path, `it is larger than ${MAX_SETTINGS_BYTES} bytes`);
      return decodeText(path, readFileSync(descriptor));
    } finally {
      closeSync(descriptor);
    }
  });
}
