// What `doctor` says of a configuration: whether the daemon and `enroll` would take it, and where each setting is from.
import { existsSync, statSync } from 'node:fs';
import { dirname } from 'node:path';
import { ifAny } from '../../core/anchor/describe.js';
import { fitRows } from '../../core/explain/layout.js';
import { fileError } from '../../io/files/errors.js';
import { checkExport } from '../../io/files/export.js';
import { folderStats } from '../../io/files/links.js';
import { destinationOf } from '../../io/files/write.js';
import { httpUrlOf, shown } from '../../io/net/url.js';
import { holdsToken } from '../../io/token/folder.js';
import { TOKEN_ATTRIBUTES } from '../../io/token/uri.js';
import { chosenTasks, chosenServing } from '../flags/daemon.js';
import { parseFlags } from '../flags/flag.js';
import type { Configuration } from '../flags/host-file.js';
import { chosenStore } from '../flags/store-choices.js';
import { chosenFolder, chosenUri } from '../flags/token.js';
import { HOST_FLAGS } from './shape.js';

/** A URL can hold a password or a signed query, and a command anything. */
function harmless(key: string, text: string): string {
  if (key === 'on-change') return 'a command';
  if (key === 'proxy') return 'a proxy';
  const url = httpUrlOf(text);
  return url ? shown(url).replace(/%7Bstore%7D/gi, '{store}') : text || 'true';
}

/** Throws what those commands would. */
export async function checkConfiguration(
  configuration: Configuration,
): Promise<{ lines: string[]; json: object; lacks: string[] }> {
  const { path, from, origins, outranked } = configuration;
  configuration.checkFor(HOST_FLAGS);
  const flags = { ...parseFlags(HOST_FLAGS, (long) => configuration.givenFor(long)), config: path };
  const { exports, feed } = chosenTasks(flags, configuration);
  for (const target of exports) {
    checkExport(target);
    // `enroll` makes a missing folder. The service's user may write where the caller cannot.
    const destination = folderStats(dirname(target.path)) && destinationOf(target.path);
    const isFolder = destination && statSync(destination, { throwIfNoEntry: false })?.isDirectory();
    if (isFolder === !target.format.startsWith('pem-directory'))
      throw fileError(
        target.path,
        `it is ${isFolder ? 'a' : 'no'} folder, which does not suit ${target.format}`,
      );
  }
  for (const each of [flags.softhsm, flags.tpm, flags.stateDir]) if (each !== undefined) folderStats(each);
  if (flags.pinFile !== undefined && !existsSync(flags.pinFile))
    throw fileError(flags.pinFile, 'no such file');
  const listen = await chosenServing(flags);
  const [uri, folder] = [chosenUri(flags), chosenFolder(flags)];
  // A module with one token needs no more than its PIN.
  const hasPin =
    origins.some(({ key }) => key === 'pin-file') || (uri['pin-source'] ?? uri['pin-value']) !== undefined;
  const lacks = Object.entries({
    'it names no token; add softhsm, tpm or token':
      TOKEN_ATTRIBUTES.every((name) => uri[name] === undefined) && !folder && !(uri['module-path'] && hasPin),
    'it names no apex, which a new store needs; add apex': folder && !holdsToken(folder) && flags.apex === '',
    'nothing could change the store; add feed, or a TAMP port': !feed && !(listen && flags.tamp),
  }).flatMap(([lack, isSo]) => (isSo ? lack : []));
  const verdict = lacks.length === 0 ? 'is in order' : `is not complete: ${lacks.join('. And ')}`;
  if (flags.apex !== '') await chosenStore(flags);
  const settings = origins.map(({ key, from: source, texts }) => ({
    key,
    from: source,
    values: texts.map((text) => harmless(key, text)),
  }));
  const rows = [
    ...settings.map(({ key, from: source, values }) => [`  ${key}`, source, values.join(', ')]),
    ...outranked.map((key) => [`  ${key}`, 'not used', 'a flag or the environment outranks the file']),
  ];
  return {
    lines: [`the configuration ${path}, chosen by ${from}, ${verdict}`, ...fitRows(rows, undefined)],
    json: { path, from, settings, outranked, lacks: ifAny(lacks) },
    lacks,
  };
}
