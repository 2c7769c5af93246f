import { type Anchor, anchorLabel } from '../../anchor/anchor.js';
import { checkNotApex } from '../../anchor/check.js';
import { isStream } from '../../formats/containers.js';
import { describeAnchor } from '../../anchor/describe.js';
import { groupBy } from '../../common/collections.js';
import { usageError } from '../../common/errors.js';
import { MAX_ANCHORS } from '../../common/limits.js';
import { readAnchorFiles, readCertificateFiles } from '../../files/anchors.js';
import { aboutFile, fileError } from '../../files/read.js';
import { parseStoreUrl, type StoreAddress } from '../../manager/client.js';
import { sequenceNumbers } from '../../manager/requests.js';
import { streamAnchors } from '../../manager/stream.js';
import { syncFleet, type SyncResult } from '../../manager/sync.js';
import { basicConstraints } from '../../x509/extensions.js';
import {
  chosenTransport,
  type SignerOptions,
  type TransportOptions,
  withSigner,
} from '../manager-options.js';
import { Exit, type ExitCode, hint, printJson, printLines, warn } from '../output.js';
import { countValue, optional, seqNumValue, timeValue } from '../values.js';

interface SyncCommandOptions extends SignerOptions, TransportOptions {
  readonly to?: readonly string[];
  readonly storeCert?: readonly string[];
  readonly fleet?: string;
  readonly dryRun?: boolean;
  readonly streamRoot?: string;
  readonly at?: string;
  readonly concurrency: string;
}

const STATUS_WORDS = {
  inSync: 'in sync',
  updated: 'updated',
  outOfSync: 'would change',
  failed: 'FAILED',
} as const;

export async function sync(paths: readonly string[], options: SyncCommandOptions): Promise<ExitCode> {
  const stores = await chosenStores(options);
  const showProgress = (done: number): void => {
    if (process.stderr.isTTY)
      process.stderr.write(done < stores.length ? `\r${done} of ${stores.length} stores done` : '\r\u001b[K');
  };
  const settings = {
    wanted: wantedAnchors(paths, options),
    nextSeqNum: sequenceNumbers(optional('--seq', options.seq, seqNumValue)),
    transport: chosenTransport(options),
    dryRun: options.dryRun ?? false,
    concurrency: countValue('--concurrency', options.concurrency, 1),
    onProgress: showProgress,
  };
  const results = await withSigner(options, (signer) => {
    showProgress(0);
    return syncFleet(stores, { ...settings, signer });
  });
  const ok = results.every(({ status }) => status === 'inSync' || status === 'updated');
  if (options.json) printJson({ ok, dryRun: settings.dryRun, stores: results.map(toJsonResult) });
  else printLines(results.flatMap(toLines));
  new Set(results.flatMap(({ hints }) => hints)).forEach((text) => hint(text));
  return ok ? Exit.done : Exit.no;
}

async function chosenStores({ to = [], storeCert = [], fleet }: SyncCommandOptions): Promise<StoreAddress[]> {
  if ((to.length === 0) !== (storeCert.length === 0)) throw usageError('--to and --store-cert go together');
  const certificates = readCertificateFiles(storeCert);
  const listed = fleet === undefined ? [] : (await import('../../manager/fleet.js')).readFleet(fleet);
  const stores = [...listed, ...to.map((url) => ({ url: parseStoreUrl(url), certificates }))];
  if (stores.length === 0) throw usageError('no store is given', 'pass --to with --store-cert, or --fleet');
  const [repeated] = [...groupBy(stores, ({ url }) => url.href)].find(([, same]) => same.length > 1) ?? [];
  if (repeated) throw usageError(`the store ${repeated} is given twice`);
  return stores;
}

/** Never empty: every file and folder has to hold an anchor, or it is refused. */
function wantedAnchors(paths: readonly string[], options: SyncCommandOptions): Anchor[] {
  const at = optional('--at', options.at, timeValue) ?? new Date();
  const roots = readAnchorFiles(options.streamRoot === undefined ? [] : [options.streamRoot], warn).map(
    ({ anchor }) => anchor,
  );
  const found = readAnchorFiles(paths, warn, {
    special: (der) => (isStream(der) ? streamAnchors(der, roots, at) : undefined),
  });
  if (found.length >= MAX_ANCHORS)
    throw usageError(
      `the files hold ${found.length} anchors, and a store at most ${MAX_ANCHORS} with its apex`,
    );
  return found.map(({ anchor, source }) => {
    if (anchor.content)
      throw fileError(
        source,
        `${anchorLabel(anchor)} is a management anchor`,
        'add those with `request update`',
      );
    if (anchor.tbs?.version === 3 && !basicConstraints(anchor.extensions)?.ca)
      warn(`${source}: ${anchorLabel(anchor)} is not a CA certificate`);
    return aboutFile(source, () => checkNotApex(anchor));
  });
}

function toJsonResult({ url, status, add, remove, problems }: SyncResult): object {
  return {
    url: url.href,
    status,
    added: add.map(describeAnchor),
    removed: remove.map(describeAnchor),
    problems,
  };
}

function toLines({ url, status, add, remove, problems }: SyncResult): string[] {
  const changes = add.length + remove.length > 0 ? ` (+${add.length} -${remove.length})` : '';
  return [
    `${url.href}: ${STATUS_WORDS[status]}${changes}`,
    ...remove.map((anchor) => `  - ${anchorLabel(anchor)}`),
    ...add.map((anchor) => `  + ${anchorLabel(anchor)}`),
    ...problems.map((problem) => `  ! ${problem}`),
  ];
}
