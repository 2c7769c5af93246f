import { existsSync, statSync } from 'node:fs';
import { resolve } from 'node:path';
import { uniqueBy } from '../../core/common/collections.js';
import { usageError } from '../../core/common/errors.js';
import { count } from '../../core/common/text.js';
import { isFeed, readFeed } from '../../core/message/feed.js';
import type { Certificate } from '../../core/x509/certificate.js';
import type { StoreAddress } from '../../desk/client/exchange.js';
import { sequenceNumbers } from '../../desk/client/requests.js';
import { readHosts } from '../../desk/status/inventory.js';
import { jsonPieces } from '../../desk/status/json.js';
import { Keeper } from '../../desk/status/keep.js';
import { checkLive } from '../../desk/status/live.js';
import { isReport, reportPage } from '../../desk/status/page/page.js';
import { checkReceipts, type ReceiptSource, sourceFor } from '../../desk/status/receipts.js';
import type { Entries } from '../../desk/status/record-file.js';
import { applyRecord, lastUsedBy } from '../../desk/status/record.js';
import { screen } from '../../desk/status/screen.js';
import type { StoreCheck } from '../../desk/status/store-report.js';
import { survey } from '../../desk/status/survey.js';
import { type Question, whoTrusts } from '../../desk/status/trusts.js';
import { pastWords, type Stranger } from '../../desk/status/words.js';
import { readCertificateFiles, readKeyHolders } from '../../io/files/anchors.js';
import { type DesiredAnchors, desiredFrom } from '../../io/files/desired.js';
import { aboutFile, fileError } from '../../io/files/errors.js';
import { messageIn } from '../../io/files/message.js';
import { isOneFile } from '../../io/files/named.js';
import { readFile } from '../../io/files/read.js';
import { inodeOf } from '../../io/files/stamps.js';
import { checkWritable, writeFile, type WriteOptions } from '../../io/files/write.js';
import { defineCommand } from '../command.js';
import {
  chosenSources,
  listOptions,
  namedFiles,
  ROOT_FILES,
  rootFileOptions,
} from '../flags/anchor-files.js';
import { grouped, many, one, orDefault, toggle, unless, type Values } from '../flags/flag.js';
import { chosenStores, chosenTransport, FLEET, namedStores } from '../flags/fleet.js';
import { SIGNER, withSigner } from '../flags/signer.js';
import { countValue, pathValue, textValue, timeValue, withoutPin } from '../flags/values.js';
import { Exit, type ExitCode, hint, note, show, terminalWidth, warn } from '../ui/output.js';
import { Progress } from '../ui/progress.js';

const flags = {
  ...SIGNER,
  key: one(
    'key',
    withoutPin,
    "PKCS#8 file or PKCS#11 URI of the key that asks; a query voids that key's unsent requests",
  ),
  ...FLEET,
  against: many('file', pathValue, 'what each store should hold: a feed, a trust file or any anchor files'),
  trusts: many('root', textValue, 'say who trusts this: a file, key id, fingerprint or part of a name'),
  hosts: one('file', pathValue, 'the hosts that should have a store, one name on a line'),
  expiresWithin: orDefault('days', countValue, 'list the anchors that expire this soon', '90'),
  all: toggle('on a terminal, show long lists and key ids in full'),
  html: one('file', pathValue, 'also write a report as one page'),
  prometheus: one('file', pathValue, "also write the findings for node_exporter's textfile collector"),
  overwrite: toggle('replace that file even if it is no earlier report'),
  ...grouped('Noticing a restored token:', {
    record: one('file', pathValue, 'keep what each store has proved, and report a store that has gone back'),
    accept: many('url', textValue, 'take this rolled-back store as it is now'),
    probe: unless('do not first try a used sequence number, which a sound store refuses and logs'),
  }),
  ...grouped('For stores that follow a feed:', {
    receipts: one('folder', pathValue, 'read the receipts here, in place of asking the stores; needs no key'),
    keep: one('folder', pathValue, 'save each receipt that says something new here, as it was signed'),
    asOf: one('time', timeValue, 'answer for that time, from the receipts that --keep has saved'),
    maxAge: one('seconds', countValue, 'a store whose newest receipt or publication is older is not ok'),
  }),
  ...ROOT_FILES,
};
type StatusOptions = Values<typeof flags>;

export default defineCommand({
  usage: 'status',
  summary: 'show what each store holds, and what needs attention',
  examples: [
    'status --key monitor.key --fleet fleet.json --against roots/ --record record.json',
    "status --key monitor.key --fleet fleet.json --trusts 'Example Root' --html report.html",
    'status --receipts receipts/ --store-cert store.pem',
  ],
  flags,
  run: status,
});

/** The stores, and the way to learn what they hold. */
interface Fleet {
  readonly stores: readonly ReceiptSource[];
  readonly strangers?: readonly Stranger[];
  check(entries: Entries): Promise<{ checks: StoreCheck[]; signerKey?: string }>;
}

const LOOKS_LIKE_A_FILE = /^\.{0,2}\/|\.(?:pem|crt|cer|der|ta|p7b|p7c|p12|jks)$/i;

async function status(options: StatusOptions): Promise<ExitCode> {
  const { against, html, receipts, expiresWithin: days } = options;
  const { asOf, keep } = options;
  if (receipts === undefined && (asOf ?? keep) !== undefined)
    throw usageError('--keep and --as-of go with --receipts');
  if (asOf && (options.record ?? options.prometheus) !== undefined)
    throw usageError('--as-of is about the past, so it goes with neither --record nor --prometheus');
  if (asOf && asOf > new Date())
    warn('--as-of is in the future, so later receipts may yet change this answer');
  const hosts = options.hosts === undefined ? [] : readHosts(options.hosts);
  const fleet = await (receipts === undefined ? liveFleet(options) : receiptFleet(receipts, options));
  const known = fleet.stores.flatMap(({ certificates }) => certificates);
  const wanted = against.length > 0 ? await chosenDesired(options, known) : undefined;
  const questions = options.trusts.map((text) => questionFor(text, options));
  const { prometheus } = options;
  const replacing = { overwrite: options.overwrite || prometheus?.endsWith('.prom'), mode: 0o644 };
  if (prometheus !== undefined) checkWritable(prometheus, replacing);
  if (html !== undefined) checkWritable(html, pageWriting(html, options));

  const checks = await checkWithRecord(fleet, options);
  const inventory = { hosts, strangers: fleet.strangers ?? [], isPast: asOf !== undefined };
  const result = survey(checks, wanted, days, asOf ?? new Date(), inventory);
  if (options.json) pastWords(result).forEach((text) => note(text));
  const answers = questions.map((question) => whoTrusts(question, result));
  if (options.json) await printPieces(jsonPieces(result, answers));
  else show(screen(result, answers, terminalWidth(), options.all));
  if (html !== undefined) writeFile(html, reportPage(result, answers, options), pageWriting(html, options));
  if (prometheus !== undefined)
    writeFile(
      prometheus,
      await (await import('../../desk/status/prometheus.js')).prometheusText(result),
      replacing,
    );
  if (result.apexes > 1)
    warn(`the stores have ${result.apexes} different apexes, and each can change all that its stores trust`);
  new Set(result.stores.flatMap((store) => store.hint ?? [])).forEach((text) => hint(text));
  return result.ok ? Exit.done : Exit.no;
}

async function chosenDesired(
  options: StatusOptions,
  stores: readonly Certificate[],
): Promise<DesiredAnchors> {
  const named = namedFiles(options.against, options);
  const [path, ...others] = options.against;
  const der =
    path !== undefined && others.length === 0 && isOneFile(path) ? messageIn(named.read(path)) : undefined;
  if (path === undefined || !der || !isFeed(der))
    return desiredFrom(await chosenSources(named, rootFileOptions(options, stores)));
  const { desiredByFeed } = await import('../../desk/status/against-feed.js');
  return aboutFile(path, () => desiredByFeed(readFeed(der), warn));
}

function sourceAt({ url, certificates }: StoreAddress): ReceiptSource {
  return { url: url.href, certificates };
}

async function liveFleet(options: StatusOptions): Promise<Fleet> {
  const { key, probe } = options;
  if (key === undefined)
    throw usageError('no key is given', 'pass --key to ask the stores, or --receipts to read their receipts');
  if (options.maxAge !== undefined) throw usageError('--max-age goes with --receipts');
  const stores = await chosenStores(options);
  const pace = new Progress(stores.length, options.concurrency);
  const transport = chosenTransport(options, options.timeout);
  return {
    stores: stores.map(sourceAt),
    check: (entries) =>
      withSigner({ ...options, key }, async (signer) => {
        const signerKey = signer.key.fingerprint;
        const session = { signer, transport, nextSeqNum: sequenceNumbers(options.seq) };
        const checks = await checkLive(stores, session, pace, (store) =>
          probe ? lastUsedBy(signerKey, store, entries) : undefined,
        );
        return { checks, signerKey };
      }),
  };
}

async function receiptFleet(folder: string, options: StatusOptions): Promise<Fleet> {
  if (options.to.length > 0) throw usageError('--receipts asks no store, so it does not go with --to');
  const listed = options.fleet === undefined ? [] : await namedStores(options.fleet);
  const inFleet = new Set(
    listed.flatMap(({ certificates }) => certificates.map(({ key }) => key.fingerprint)),
  );
  const others = uniqueBy(readCertificateFiles(options.storeCert), ({ key }) => key.fingerprint).filter(
    ({ key }) => !inFleet.has(key.fingerprint),
  );
  const stores = [...listed, ...others.map(sourceFor)];
  if (stores.length === 0)
    throw usageError('no store is given', 'pass --store-cert for each store, or --fleet');
  const maxAgeMs = options.maxAge === undefined ? undefined : options.maxAge * 1000;
  const { keep, asOf } = options;
  if (keep !== undefined && existsSync(keep) && inodeOf(keep) === inodeOf(folder))
    throw usageError('--keep needs a folder of its own, which hosts cannot write');
  const [keeper, strangers] = [
    keep === undefined ? undefined : new Keeper(keep, warn),
    new Array<Stranger>(),
  ];
  const unsaved: unknown[] = [];
  const checks = checkReceipts(folder, stores, {
    now: asOf ?? new Date(),
    isPast: asOf !== undefined,
    maxAgeMs,
    warn,
    onStranger: (stranger) => strangers.push(stranger),
    onReceipt(storeReport, file, bytes) {
      try {
        keeper?.keep(storeReport, file, bytes);
      } catch (error) {
        unsaved.push(error);
      }
    },
  });
  if (unsaved.length > 0) throw unsaved[0];
  if (keeper) note(`kept ${count(keeper.saved, 'new receipt')} in ${keep}`);
  return { stores, strangers, check: () => Promise.resolve({ checks }) };
}

async function checkWithRecord(fleet: Fleet, { record, accept }: StatusOptions): Promise<StoreCheck[]> {
  if (record === undefined) {
    if (accept.length > 0) throw usageError('--accept goes with --record');
    return (await fleet.check(new Map())).checks;
  }
  const accepted = new Set(
    accept.map((text) => {
      const store = fleet.stores.find(
        ({ url }) => url === text || (URL.canParse(text) && url === new URL(text).href),
      );
      if (!store) throw usageError(`--accept names ${text}, which is none of the stores`);
      return store.url;
    }),
  );
  const { withRecord } = await import('../../desk/status/record-file.js');
  return withRecord(record, async (entries) => {
    const { checks, signerKey } = await fleet.check(entries);
    return applyRecord(checks, entries, { now: new Date(), accepted, signerKey });
  });
}

/** A mistyped path must not be searched for as a name, and found to be trusted by nobody. */
function questionFor(text: string, options: StatusOptions): Question {
  if (text.trim() === '') throw usageError('--trusts needs a file, a key id, a fingerprint or a name');
  if (!existsSync(text)) {
    if (LOOKS_LIKE_A_FILE.test(text)) throw fileError(text, 'no such file or directory');
    return { text };
  }
  return {
    text,
    anchors: readKeyHolders([text], warn, listOptions(options)).map(({ anchor }) => anchor),
  };
}

/** An earlier report is replaced unasked, so that a timer can keep one up to date. */
function pageWriting(path: string, { overwrite, record }: StatusOptions): WriteOptions {
  if (record !== undefined && resolve(record) === resolve(path))
    throw usageError('--html and --record name the same file');
  return {
    overwrite: overwrite || (existsSync(path) && statSync(path).isFile() && isReport(readFile(path))),
  };
}

async function printPieces(pieces: Iterable<string>): Promise<void> {
  for (const piece of pieces) await new Promise((done) => process.stdout.write(piece, done));
}
