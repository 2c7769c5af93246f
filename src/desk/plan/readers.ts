// Who reads a host's roots: each client of each export, and our own validator. No I/O.
import { type Anchor, anchorLabel } from '../../core/anchor/anchor.js';
import { ifAny } from '../../core/anchor/describe.js';
import type { Trust } from '../../core/anchor/trust.js';
import { PURPOSES, SERVER_AUTH } from '../../core/anchor/use-limits.js';
import { sha256Hex } from '../../core/common/bytes.js';
import { memoize } from '../../core/common/collections.js';
import { type ExportFormat, inExportOrder, rejectionsIn } from '../../core/exports/export.js';
import { type ExportChoice, select, type Selected } from '../../core/exports/select.js';
import { findPath } from '../../core/path/search.js';
import { type Client, CLIENTS, type Handshake, judgeAs, type Judgement } from './clients.js';

/** One export of a host. */
export interface HostExport extends ExportChoice {
  readonly format: ExportFormat;
  readonly path: string;
}

export interface Reader {
  /** Such as "OpenSSL, with /etc/roots.pem". */
  readonly name: string;
  /** The export, if a configuration names it. */
  readonly path?: string;
  /** What the export is for, if it says. */
  readonly purpose?: string | undefined;
  /** `trust` has only the roots that bear on this chain. */
  judge(trust: Trust, handshake: Handshake): Judgement;
}

const VALIDATOR: Reader = {
  name: '`verify` and the library',
  judge: (trust, { target, candidates, purpose, at }) =>
    findPath({ targets: [target], candidates, trust, at, use: { purpose }, repeated: true }),
};

/** What a host writes for each root, by the code that hosts run. */
function selector(
  choice: (root: Anchor, purpose: string | undefined) => ExportChoice,
  at: Date,
): (root: Anchor, purpose: string | undefined) => Selected {
  const known = memoize<Anchor, Map<string | undefined, Selected>>(() => new Map());
  return (root, purpose) => {
    const selected = known(root).get(purpose) ?? select(root, choice(root, purpose), at);
    known(root).set(purpose, selected);
    return selected;
  };
}

function readerOf(
  client: Client,
  name: string,
  choice: ExportChoice,
  selected: ReturnType<typeof selector>,
): Reader {
  return {
    name,
    judge(trust, handshake) {
      const all = inExportOrder(trust.roots).map((root) => ({ root, ...selected(root, handshake.purpose) }));
      const certificates = all.flatMap(({ certificate }) => certificate ?? []);
      // update-ca-certificates joins these files in the order of their names.
      if (choice.format === 'pem-directory')
        certificates.sort((a, b) => sha256Hex(a.der).localeCompare(sha256Hex(b.der)));
      const result = judgeAs(client, certificates, { ...handshake, rejections: rejectionsIn(trust, choice) });
      const leftOut = all.find(({ reason }) => reason !== undefined);
      if (!('rule' in result) || result.rule !== 'noPath' || !leftOut) return result;
      return {
        ...result,
        rule: 'anchor',
        reason: `${anchorLabel(leftOut.root)} is left out of the export, as ${leftOut.reason}`,
      };
    },
  };
}

export function readersOf(exports: readonly HostExport[], at: Date): Reader[] {
  return exports.flatMap((each): Reader[] => {
    const { format, path } = each;
    if (format === 'rfc5914') return [{ ...VALIDATOR, name: `the library, with ${path}`, path }];
    const selected = selector(() => each, at);
    const clients = CLIENTS.filter(({ name }) => (name === 'Java') === (format === 'pkcs12'));
    return clients.map((client) => ({
      ...readerOf(client, `${client.name}, with ${path}`, each, selected),
      path,
      purpose: each.purpose,
    }));
  });
}

function carryingAll(format: string): ExportChoice {
  return { format, embedConstraints: true, embedDistrust: true, dropConstraints: false };
}

/** For hosts whose configuration is not known: a PEM export that is asked to carry all that it can, and Java's own. */
export function assumedReaders(at: Date): { readers: Reader[]; java: Reader[] } {
  const selectedFor = (format: string): ReturnType<typeof selector> =>
    selector(
      ({ purposes }, purpose) => ({
        ...carryingAll(format),
        purpose: purpose ?? purposes?.[0],
      }),
      at,
    );
  const [pem, pkcs12] = [selectedFor('pem-bundle'), selectedFor('pkcs12')];
  return {
    readers: [
      VALIDATOR,
      ...CLIENTS.map((client) => readerOf(client, client.name, carryingAll('pem-bundle'), pem)),
    ],
    java: CLIENTS.flatMap((client) =>
      client.name === 'Java' ? readerOf(client, client.name, carryingAll('pkcs12'), pkcs12) : [],
    ),
  };
}

/** A mail program does not judge a server's chain. One file often serves both ends of TLS. */
export function readersFor(readers: readonly Reader[], purpose: string | undefined): readonly Reader[] {
  const use = (id: string): string => (id === PURPOSES.get('clientAuth') ? SERVER_AUTH : id);
  const fitting = readers.filter(
    (reader) => !purpose || !reader.purpose || use(reader.purpose) === use(purpose),
  );
  return ifAny(fitting) ?? readers;
}
