// A scan's result in words that fit on a screen. Copies of one bundle share a line.
import { type Anchor, anchorLabel } from '../../core/anchor/anchor.js';
import { groupBy } from '../../core/common/collections.js';
import { count, hex, someOf } from '../../core/common/text.js';
import type { Report } from '../../core/explain/report.js';
import type { ScannedFile, ScanResult } from './walk.js';

const MOST = { groups: 6, reasons: 4, holders: 8 };

/** By path, as a program's bundle has a usual name. */
const OWNERS: readonly (readonly [RegExp, string])[] = [
  [
    /^\/etc\/ssl\/certs\/|^\/usr\/(?:local\/)?share\/ca-certificates\//,
    'Debian: run `tamp-hsm system enable`; then except /usr/share/ca-certificates, which no program reads',
  ],
  [
    /certifi[^/]*\/cacert\.pem$/,
    'certifi: set REQUESTS_CA_BUNDLE, PIP_CERT and SSL_CERT_FILE to a pem-bundle export',
  ],
  [
    /\/(?:node(?:js)?|libnode\.so[.\d]*)$/,
    'Node: set NODE_OPTIONS=--use-openssl-ca, with SSL_CERT_FILE and SSL_CERT_DIR at exports',
  ],
  [
    /cacerts$|\.jks$/,
    'Java: pass -Djavax.net.ssl.trustStore= with a pkcs12 export, or run `tamp-hsm system enable`',
  ],
  [
    /cert9\.db$|libnssckbi\.so$/,
    "NSS: delete it with `certutil -D`, and put p11-kit-trust.so, which reads the machine's roots, in place of libnssckbi.so",
  ],
];

export function scanReport(
  { files, unread, notEntered, blocked, scanned }: ScanResult,
  distrusted: readonly Anchor[],
  all: boolean,
  isOnScreen: boolean,
): Report {
  const most = (limit: number): number => (all ? Infinity : limit);
  const shown = <T>(
    items: readonly T[],
    limit: number,
    noun: string,
    lines: (item: T) => string[],
  ): string[] => [
    ...items.slice(0, most(limit)).flatMap(lines),
    ...(items.length > most(limit) ? [`  and ${count(items.length - limit, noun)}; see --all`] : []),
  ];
  const copiesAmong = (some: readonly ScannedFile[]): ScannedFile[][] => [
    ...groupBy(
      some.toSorted((a, b) => a.path.length - b.path.length),
      ({ contents }) => contents,
    ).values(),
  ];
  const holding = files.filter((file) => file.distrusted.length > 0);
  const others = files.filter((file) => file.distrusted.length === 0 && file.extra.length > 0);
  const extra = new Set(files.flatMap((file) => file.extra));
  const holds = (file: ScannedFile): string =>
    `${file.path} (${file.format}, ${count(file.certificates, 'certificate')})`;

  const otherLines = shown(
    copiesAmong(others).toSorted(([a], [b]) => (b?.extra.length ?? 0) - (a?.extra.length ?? 0)),
    holding.length > 0 ? 2 : MOST.groups,
    'other bundle',
    ([first, ...copies]) =>
      first
        ? [
            `  ${String(first.extra.length).padStart(4)}  ${first.path}${copies.length > 0 && !all ? `, and ${copies.length} with the same` : ''}`,
            ...(all ? copies.map(({ path }) => `        ${path}`) : []),
          ]
        : [],
  );
  const unreadLines = shown(
    [...groupBy(unread, ({ reason }) => reason)],
    MOST.reasons,
    'other cause',
    ([reason, same]) =>
      all
        ? same.map(({ path }) => `  ${path}: ${reason}`)
        : [
            `  ${someOf(
              same.map(({ path }) => path),
              1,
            )}: ${reason}`,
          ],
  );
  const holdingLines = distrusted.flatMap((record) => {
    const found = holding.filter((file) => file.distrusted.includes(hex(record.keyId)));
    const groups = copiesAmong(found);
    const copyLines = (copies: readonly ScannedFile[]): string[] =>
      isOnScreen && !all && copies.length > 1
        ? [
            `    the same in ${someOf(
              copies.map(({ path }) => path),
              1,
            )}`,
          ]
        : copies.map(({ path }) => `    the same in ${path}`);
    const lines = shown(groups, isOnScreen ? MOST.holders : Infinity, 'other bundle', ([first, ...copies]) =>
      first ? [`  ${holds(first)}`, ...copyLines(copies)] : [],
    );
    return found.length > 0
      ? [
          `${count(found.length, 'file')} ${found.length === 1 ? 'holds' : 'hold'} the distrusted ${anchorLabel(record)}:`,
          ...lines,
        ]
      : [];
  });
  const advised = holding.length > 0 ? holding : others;
  const ok = holding.length === 0 && unread.length === 0;
  const verdict =
    distrusted.length === 0
      ? 'The baseline distrusts no key'
      : `${holding.length || 'None'} ${holding.length > 1 ? 'hold' : 'holds'} a distrusted key`;
  return {
    ok,
    json: () => ({
      scanned,
      files: files.map((file) => ({ ...file, onDisk: undefined, contents: undefined })),
      unread: unread.map(({ path, reason }) => ({ path, reason })),
      notEntered,
    }),
    lines: [
      ...(others.length > 0 ? [`Roots that the baseline lacks, ${extra.size} in all:`, ...otherLines] : []),
      ...(unread.length > 0
        ? [`May hold roots, and could not be read (${unread.length}):`, ...unreadLines]
        : []),
      ...holdingLines,
      `Of ${count(scanned, 'file')}, ${files.length} ${files.length === 1 ? 'holds' : 'hold'} certificates. ${verdict}${unread.length > 0 ? `, and ${unread.length} could not be read` : ''}.`,
    ],
    notes: [
      ...(notEntered.length > 0
        ? [
            `did not enter a network mount, or follow a link out of these paths: ${someOf(notEntered, most(1))}`,
          ]
        : []),
      ...(blocked.length > 0 ? [`left out as part of a blocklist: ${someOf(blocked, most(1))}`] : []),
    ],
    hints: OWNERS.flatMap(([pattern, advice]) =>
      advised.some(({ path }) => pattern.test(path)) ? advice : [],
    ),
  };
}
