// What a machine's own files should hold, for one set of a store. No I/O.
import type { Anchor } from '../../core/anchor/anchor.js';
import { certificatesOf } from '../../core/anchor/former-ids.js';
import { type Trust, trustInSet } from '../../core/anchor/trust.js';
import { SERVER_AUTH } from '../../core/anchor/use-limits.js';
import { hex } from '../../core/common/text.js';
import { spoils } from '../../core/exports/client-compatibility.js';
import { exportAnchors, inExportOrder } from '../../core/exports/export.js';
import { blockedHashes } from '../../core/exports/java-blocklist.js';
import { reachable } from '../../core/exports/reach.js';
import { select } from '../../core/exports/select.js';
import { byReason } from '../../core/exports/warnings.js';
import { placeholder } from '../../core/formats/placeholder.js';
import { BUNDLE } from './paths.js';

/** Tells our files in the hashed folder from those that somebody has put there. */
export const MARK = '# Written by tamp-hsm system update\n';

export interface Wanted {
  readonly trust: Trust;
  readonly bundle: Buffer;
  readonly hashed: ReadonlyMap<string, Buffer>;
  /** Those that the bundle holds. */
  readonly roots: readonly Anchor[];
  readonly java: readonly Buffer[];
  /** The SHA-256 of each distrusted certificate, as Java's blocklist has them. */
  readonly blocked: readonly string[];
  /** The roots that some programs do not get. */
  readonly notes: readonly string[];
  readonly unenforced: readonly string[];
}

const CHOICE = { dropConstraints: false, embedConstraints: true, purpose: SERVER_AUTH, password: '' };

/** Differs once a distrust date has passed. */
export function datesPassed({ roots }: Trust, at: Date): number {
  return roots.filter(({ distrustAfter }) => distrustAfter && distrustAfter < at).length;
}

export async function wantedFor(all: Trust, set: string, at: Date): Promise<Wanted> {
  const trust = trustInSet(all, set);
  // Java cannot parse a bundle that holds a rejection.
  const bundle = await exportAnchors(all, { ...CHOICE, set, format: 'pem-bundle' }, at);
  const hashed = await exportAnchors(
    all,
    { ...CHOICE, set, format: 'pem-directory-hash', embedDistrust: true },
    at,
  );
  if (!Buffer.isBuffer(bundle.content) || Buffer.isBuffer(hashed.content))
    throw new TypeError('an export has the wrong shape');
  const leftOut = new Set(bundle.leftOut.map(({ anchor }) => anchor));
  const roots = inExportOrder(trust.roots).filter((root) => !leftOut.has(root));
  const forJava = roots.map((anchor) => {
    const selected = select(anchor, { ...CHOICE, format: 'pkcs12' }, at);
    return selected.certificate && !selected.warning
      ? { anchor, der: selected.certificate.der }
      : { anchor, reason: spoilsJava(anchor) ?? 'Java would ignore its limits' };
  });
  const notForJava = forJava.flatMap(({ anchor, reason }) => (reason ? { anchor, reason } : []));
  const java = forJava.flatMap(({ der }) => der ?? []);
  // OpenSSL opens the folder only for a name that the bundle lacks.
  const names = new Set(roots.map(({ name }) => name?.canonical));
  const hidden = reachable(trust).filter(({ anchor }) =>
    certificatesOf(anchor).some(({ subject }) => names.has(subject.canonical)),
  );
  return {
    unenforced: hidden.map(
      ({ anchor }) =>
        `the machine's curl and Python do not refuse the distrusted ${hex(anchor.keyId)}, as a trusted root has its name; give them an export with embed-distrust`,
    ),
    trust,
    roots,
    bundle: bundle.content,
    hashed: new Map(
      [...hashed.content.files].map(([name, text]) => [name, Buffer.concat([Buffer.from(MARK), text])]),
    ),
    java: java.length > 0 ? java : [placeholder()],
    blocked: blockedHashes(trust.distrusted),
    notes: [
      ...byReason(bundle.leftOut).map((text) => `left out of the machine's roots, as ${text}`),
      ...byReason(notForJava).map((text) => `left out of Java's cacerts, as ${text}`),
      ...(notForJava.length > 0
        ? [`a Java program that reads ${BUNDLE} itself would ignore those roots' limits`]
        : []),
    ],
  };
}

function spoilsJava({ certificate }: Anchor): string | undefined {
  return certificate && spoils(certificate, 'pkcs12');
}
