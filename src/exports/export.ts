// The forms in which other programs read anchors. The same anchors always give the same bytes.
import { digest } from '../common/bytes.js';
import { groupBy } from '../common/collections.js';
import { readText } from '../der/values.js';
import { oid, sequence, setOf, utf8 } from '../der/write.js';
import type { Certificate } from '../x509/certificate.js';
import { subtreeCount } from '../x509/name-constraints.js';
import type { Name } from '../x509/name.js';
import { type Anchor, CONTROL_EXTENSIONS, parseAnchor } from '../anchor/anchor.js';
import { encodeAnchorList } from '../formats/containers.js';
import { isWithin } from '../anchor/limits.js';
import { writePem } from '../formats/pem.js';

export const EXPORT_FORMATS = ['pem-bundle', 'pem-directory-hash', 'pkcs12', 'rfc5914'] as const;
export type ExportFormat = (typeof EXPORT_FORMATS)[number];

export interface ExportOptions {
  readonly format: ExportFormat;
  /** Export the bare certificate of an anchor whose added constraints the format cannot carry. */
  readonly dropConstraints: boolean;
  readonly password: string;
}

export interface Export {
  /** One file, or the files of a directory by name. */
  readonly content: Buffer | ReadonlyMap<string, Buffer>;
  readonly exported: number;
  readonly leftOut: readonly { readonly anchor: Anchor; readonly reason: string }[];
  /** Exported, with limits in their own certificates that the usual readers of the format pass over. */
  readonly unenforced: readonly Anchor[];
}

export async function exportAnchors(anchors: readonly Anchor[], options: ExportOptions): Promise<Export> {
  const sorted = anchors.toSorted((a, b) => a.keyId.compare(b.keyId) || a.der.compare(b.der));
  if (options.format === 'rfc5914') {
    return {
      content: encodeAnchorList(sorted.map(({ der }) => der)),
      exported: sorted.length,
      leftOut: [],
      unenforced: [],
    };
  }
  const certificates: Certificate[] = [];
  const leftOut: Export['leftOut'][number][] = [];
  const unenforced: Anchor[] = [];
  for (const anchor of sorted) {
    if (!anchor.certificate) {
      leftOut.push({ anchor, reason: 'it has no certificate' });
    } else if (!options.dropConstraints && addsConstraints(anchor, anchor.certificate)) {
      leftOut.push({ anchor, reason: `${options.format} cannot carry its constraints` });
    } else {
      certificates.push(anchor.certificate);
      if (hasIgnoredLimits(anchor, options.format)) unenforced.push(anchor);
    }
  }
  return { content: await render(certificates, options), exported: certificates.length, leftOut, unenforced };
}

/** No reader requires a root's policies, and Java does not apply its name constraints either. */
function hasIgnoredLimits({ limits: { flags, names } }: Anchor, format: ExportFormat): boolean {
  return flags.requireExplicitPolicy || (format === 'pkcs12' && subtreeCount(names) > 0);
}

/** Whether the bare certificate might be trusted for more than the anchor is. Any extension may be a limit. */
function addsConstraints(anchor: Anchor, certificate: Certificate): boolean {
  if (!anchor.info) return false;
  const bare = parseAnchor(certificate.der);
  const ownExtension = [...anchor.info.extensions].some(([type, { value, critical }]) => {
    const original = bare.extensions.get(type);
    return (
      !CONTROL_EXTENSIONS.has(type) && !(original?.value.equals(value) && original.critical === critical)
    );
  });
  // Programs that load a root certificate do not apply its policy extensions, so those count even if repeated.
  const { policies, flags } = anchor.info.certPath ?? {};
  const ownPolicy =
    (policies && anchor.limits.policies) !== undefined || Object.values(flags ?? {}).includes(true);
  const shorter = (anchor.pathLength ?? Infinity) < (bare.pathLength ?? Infinity);
  return ownExtension || ownPolicy || shorter || !isWithin(bare.limits, anchor.limits);
}

async function render(
  certificates: readonly Certificate[],
  { format, password }: ExportOptions,
): Promise<Export['content']> {
  const pem = ({ der }: Certificate): Buffer => Buffer.from(writePem('CERTIFICATE', der));
  if (format === 'pem-bundle') return Buffer.concat(certificates.map(pem));
  if (format === 'pkcs12') return (await import('./pkcs12.js')).encodeTrustStore(certificates, password);
  const groups = groupBy(certificates, ({ subject }) => subjectHash(subject));
  return new Map(
    [...groups].flatMap(([hash, group]) =>
      group.map((item, index) => [`${hash}.${index}`, pem(item)] as const),
    ),
  );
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
