import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { type Anchor, parseAnchor } from '../anchor/anchor.js';
import { checkAnchor } from '../anchor/check.js';
import { unpack } from '../formats/containers.js';
import { mergeAnchors, type Sourced } from '../anchor/merge.js';
import { eachBlock, type PemBlock, readEncoded } from '../formats/pem.js';
import { type Certificate, parseCertificate } from '../x509/certificate.js';
import { type Crl, parseCrl } from '../x509/crl.js';
import { aboutFile, fileError, parseFile } from './read.js';

export type Warn = (text: string) => void;

/** Gives the anchors in a block that is no ordinary container, or undefined to leave it to `unpack`. */
export type SpecialReader = (der: Buffer) => Buffer[] | undefined;

export interface ListOptions {
  /** Of a list that says what each root is trusted for, take those trusted for this extended key usage. */
  readonly purpose?: string;
  /** Opens a keystore. */
  readonly password?: string;
  readonly skipUnreadable?: boolean;
  readonly special?: SpecialReader;
}

/** The anchors in files and folders, one for each key. A file that is partly unreadable is refused whole. */
export function readAnchorFiles(
  paths: readonly string[],
  warn: Warn,
  { special }: ListOptions = {},
): Sourced[] {
  const found = paths.flatMap(filesAt).flatMap((source) => {
    const read = (block: PemBlock): Anchor[] => {
      const choices = special?.(block.der) ?? unpack(block, (text) => warn(`${source}: ${text}`));
      return choices.map((der) => checkAnchor(parseAnchor(der)));
    };
    return readBlocks(source, read).map((anchor) => ({ anchor, source }));
  });
  return mergeAnchors(found, new Date(), warn);
}

export function readOneAnchor(path: string, warn: Warn, options?: ListOptions): Sourced {
  const [only, ...more] = readAnchorFiles([path], warn, options);
  if (!only || more.length > 0)
    throw fileError(path, `it holds ${more.length + 1} anchors, and one is needed`);
  return only;
}

export function readCertificateFiles(paths: readonly string[]): Certificate[] {
  return paths
    .flatMap(filesAt)
    .flatMap((path) => readBlocks(path, (block) => unpack(block, () => {}).map(parseCertificate)));
}

export function readCrlFiles(paths: readonly string[]): Crl[] {
  return paths.flatMap(filesAt).flatMap((path) => readBlocks(path, ({ der }) => [parseCrl(der)]));
}

function readBlocks<T>(path: string, read: (block: PemBlock) => T[]): T[] {
  return parseFile(path, (bytes) => eachBlock(readEncoded(bytes), read));
}

/** Hidden files are a file manager's. Whether a folder inside counts, such as "retired", is not ours to guess. */
function filesAt(path: string): string[] {
  const isFolder = (name: string): boolean => aboutFile(name, () => statSync(name).isDirectory());
  if (!isFolder(path)) return [path];
  const names = aboutFile(path, () => readdirSync(path)).filter((name) => !name.startsWith('.'));
  const files = names.toSorted().map((name) => join(path, name));
  if (files.length === 0) throw fileError(path, 'the folder is empty');
  const inner = files.find(isFolder);
  if (inner)
    throw fileError(
      inner,
      'it is a folder inside a folder',
      'move it away, or name the files and folders one by one',
    );
  return files;
}
