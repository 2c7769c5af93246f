import { resolve } from 'node:path';
import { ownUnusedPaths } from '../../host/scan/own.js';
import { asBytes } from '../../host/scan/paths.js';
import type { ScanOptions } from '../../host/scan/scanner.js';
import { partsOf } from '../../io/token/folder.js';
import { STATE_FOLDER } from '../config/service.js';
import { many, type Values } from './flag.js';
import { chosenFolder, TOKEN } from './token.js';
import { pathValue } from './values.js';

export const SCAN_EXCEPT = many(
  'path',
  pathValue,
  'a file or folder that is known to hold a distrusted key, and is accepted',
);

/** Without our own token and state, which no program takes roots from. */
export function chosenScan(
  paths: readonly string[],
  except: readonly string[],
  flags: Values<typeof TOKEN>,
): ScanOptions {
  const folder = chosenFolder(flags);
  const { softhsm, tpm, state, work } = partsOf(folder?.path ?? STATE_FOLDER);
  const own = [
    softhsm,
    tpm,
    state,
    work,
    ...(flags.stateDir === undefined ? [] : [flags.stateDir]),
    ...ownUnusedPaths(),
  ];
  const spelled = (some: readonly string[]): string[] => some.map((path) => asBytes(resolve(path)));
  return { paths: spelled(paths), except: spelled([...except, ...own]) };
}
