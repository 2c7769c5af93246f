// The forms in which other programs read anchors. The same anchors always give the same bytes.
import type { Anchor } from '../anchor/anchor.js';
import { type Trust, trustInSet } from '../anchor/trust.js';
import { digest, sha256Hex } from '../common/bytes.js';
import { groupBy } from '../common/collections.js';
import { readText } from '../der/values.js';
import { oid, sequence, setOf, utf8 } from '../der/write.js';
import { writePem } from '../formats/pem.js';
import { placeholder } from '../formats/placeholder.js';
import type { Certificate } from '../x509/certificate.js';
import type { Name } from '../x509/name.js';
import { rejectionPem, rejectionsFor, TAKES_REJECTIONS } from './rejection.js';
import { type ExportChoice, select } from './select.js';

export const EXPORT_FORMATS = [
  'pem-bundle',
  'pem-directory',
  'pem-directory-hash',
  'pkcs12',
  'rfc5914',
] as const;
export type ExportFormat = (typeof EXPORT_FORMATS)[number];

export interface ExportOptions extends ExportChoice {
  readonly format: ExportFormat;
  readonly password: string;
  readonly set?: string;
}

export interface Folder {
  readonly files: ReadonlyMap<string, Buffer>;
  /** Matches every name that the format may give a file. */
  readonly ours: RegExp;
}

export type ExportContent = Buffer | Folder;

export interface Export {
  readonly content: ExportContent;
  readonly exported: number;
  readonly leftOut: readonly { readonly anchor: Anchor; readonly reason: string }[];
  /** Exported, with limits that the usual readers of the format pass over. */
  readonly unenforced: readonly { readonly anchor: Anchor; readonly warning: string }[];
}

/** Only rfc5914 tells its reader each root's sets, so only it can hold more than one. */
export function rootsFor(trust: Trust, { format, set }: ExportOptions): readonly Anchor[] {
  return (format === 'rfc5914' && set === undefined ? trust : trustInSet(trust, set)).roots;
}

/** OpenSSL takes the first of several roots that fit, so the order matters. */
export function inExportOrder(roots: readonly Anchor[]): Anchor[] {
  return roots.toSorted((a, b) => a.keyId.compare(b.keyId) || a.der.compare(b.der));
}

/** They come after the roots, as OpenSSL takes the first of one name. */
export function rejectionsIn({ distrusted }: Trust, { format, embedDistrust }: ExportChoice): Certificate[] {
  return embedDistrust && TAKES_REJECTIONS.includes(format)
    ? inExportOrder(distrusted).flatMap(rejectionsFor)
    : [];
}

export async function exportAnchors(
  trust: Trust,
  options: ExportOptions,
  at: Date = new Date(),
): Promise<Export> {
  const sorted = inExportOrder(rootsFor(trust, options));
  if (options.format === 'rfc5914') {
    const { encodeAnchorList } = await import('../formats/containers.js');
    const content = encodeAnchorList(sorted.map(({ der }) => der));
    return { content, exported: sorted.length, leftOut: [], unenforced: [] };
  }
  const certificates: Certificate[] = [];
  const leftOut: Export['leftOut'][number][] = [];
  const unenforced: Export['unenforced'][number][] = [];
  for (const anchor of sorted) {
    const selected = select(anchor, options, at);
    if (!selected.certificate) {
      leftOut.push({ anchor, reason: selected.reason });
      continue;
    }
    certificates.push(selected.certificate);
    if (selected.warning) unenforced.push({ anchor, warning: selected.warning });
  }
  return {
    content: await render(certificates, rejectionsIn(trust, options), options),
    exported: certificates.length,
    leftOut,
    unenforced,
  };
}

function pem(der: Buffer): Buffer {
  return Buffer.from(writePem('CERTIFICATE', der));
}

async function render(
  certificates: readonly Certificate[],
  rejections: readonly Certificate[],
  { format, password }: ExportOptions,
): Promise<ExportContent> {
  if (format === 'pkcs12') return (await import('./pkcs12.js')).encodeTrustStore(certificates, password);
  if (format === 'pem-directory-hash') return hashedFolder(certificates, rejections);
  // Given no certificate at all, nginx and update-ca-certificates both keep the roots that they had.
  const ders = certificates.length > 0 ? certificates.map(({ der }) => der) : [placeholder()];
  if (format === 'pem-bundle') return Buffer.concat([...ders.map(pem), ...rejections.map(rejectionPem)]);
  return {
    files: new Map(ders.map((der) => [`tamp-hsm-${sha256Hex(der)}.crt`, pem(der)])),
    ours: /^tamp-hsm-[\da-f]{64}\.crt$/,
  };
}

function hashedFolder(certificates: readonly Certificate[], rejections: readonly Certificate[]): Folder {
  const all = [
    ...certificates.map(({ subject, der }) => ({ subject, text: pem(der) })),
    ...rejections.map((each) => ({ subject: each.subject, text: rejectionPem(each) })),
  ];
  const files = [...groupBy(all, ({ subject }) => subjectHash(subject))].flatMap(([hash, group]) =>
    group.map(({ text }, index) => [`${hash}.${index}`, text] as const),
  );
  return { files: new Map(files), ours: /^[\da-f]{8}\.\d+$/ };
}

/** The number that OpenSSL looks a name up by: SHA-1 of its parts in UTF-8, with ASCII case and space folded. */
function subjectHash(name: Name): string {
  const fold = (text: string): string =>
    text
      .replace(/[\t-\r ]+/g, ' ')
      .replace(/^ | $/g, '')
      .replace(/[A-Z]/g, (letter) => letter.toLowerCase());
  const rdns = name.rdns.map((rdn) =>
    setOf(
      rdn.map(({ type, value }) => {
        const text = readText(value);
        return sequence(oid(type), text === undefined ? value.raw : utf8(fold(text)));
      }),
    ),
  );
  return digest('sha1', Buffer.concat(rdns)).readUInt32LE(0).toString(16).padStart(8, '0');
}
