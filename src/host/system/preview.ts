// What a machine would stop and start trusting.
import { dirname } from 'node:path';
import { type Anchor, anchorLabel } from '../../core/anchor/anchor.js';
import { EMPTY } from '../../core/common/bytes.js';
import { uniqueBy } from '../../core/common/collections.js';
import { unlessFaulty } from '../../core/common/errors.js';
import { count, hex } from '../../core/common/text.js';
import { limitsOf } from '../../core/explain/anchor.js';
import { isPlaceholder } from '../../core/formats/placeholder.js';
import { readEntries } from '../../core/formats/table.js';
import { type Certificate, keyIdOf, parseCertificate } from '../../core/x509/certificate.js';
import { formatName } from '../../core/x509/name-string.js';
import { BUNDLE, CERTS, SAVED } from './paths.js';
import { certificatesIn, type Comparison, contentOf, javaFiles } from './steps.js';
import type { Wanted } from './wanted.js';

export function previewLines(wanted: Wanted, { steps }: Comparison): string[] {
  const inKeystore = (path: string): Certificate[] =>
    (unlessFaulty(() => readEntries(contentOf(path) ?? EMPTY, {})) ?? []).flatMap((entry) =>
      entry.kind === 'offer' ? (unlessFaulty(() => parseCertificate(entry.der)) ?? []) : [],
    );
  const leaving = steps.filter(({ path }) => dirname(path) === CERTS).map(({ path }) => path);
  const inBundle = certificatesIn(contentOf(BUNDLE));
  const now = uniqueBy(
    [
      ...inBundle,
      ...leaving.flatMap((path) => certificatesIn(contentOf(path))),
      ...javaFiles().stores.flatMap(inKeystore),
    ],
    ({ key }) => key.identity,
  ).filter(({ der }) => !isPlaceholder(der));
  const keysOfAll = (holders: readonly (Anchor | Certificate)[]): Set<string> =>
    new Set(holders.map(({ key }) => key.identity));
  const [had, gets] = [keysOfAll(inBundle), keysOfAll(wanted.roots)];
  const sections = {
    'stop trusting': now
      .filter(({ key }) => !gets.has(key.identity))
      .map((each) => `- ${hex(keyIdOf(each))} (${formatName(each.subject)})`),
    'start trusting': wanted.roots
      .filter(({ key }) => !had.has(key.identity))
      .map((root) => `+ ${[anchorLabel(root), ...limitsOf(root)].join('; ')}`),
  };
  const setAside = steps.filter(({ action }) => action === 'setAside').map(({ path }) => `  ${path}`);
  return [
    ...Object.entries(sections).flatMap(([verb, lines]) => [
      `The machine will ${verb} ${count(lines.length, 'root')}${lines.length > 0 ? ':' : '.'}`,
      ...lines.map((line) => `  ${line}`),
    ]),
    ...(setAside.length > 0
      ? [`These files hold roots, and will be moved to ${SAVED}. No program may need them:`, ...setAside]
      : []),
    `It will have the ${count(wanted.roots.length, 'root')} of the store, and no other.`,
  ];
}
