import { anchorLabel } from '../../anchor/anchor.js';
import { describeAnchor } from '../../anchor/describe.js';
import { sequenceNumbers } from '../../manager/requests.js';
import { syncFleet, type SyncResult } from '../../manager/sync.js';
import { chosenStores, type FleetOptions } from '../fleet-options.js';
import { chosenTransport, type SignerOptions, withSigner } from '../manager-options.js';
import { Exit, type ExitCode, hint, printJson, printLines } from '../output.js';
import { countValue, optional, seqNumValue } from '../values.js';
import { wantedAnchors, type WantedFlags } from '../wanted-anchors.js';

interface SyncCommandOptions extends SignerOptions, FleetOptions, WantedFlags {
  readonly dryRun?: boolean;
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
    wanted: wantedAnchors(
      paths,
      options,
      stores.flatMap(({ certificates }) => certificates),
    ),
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
