// Reads a folder of receipts as if the stores had answered. Anyone may have written to the folder.
import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { TampHsmError, unlessFaulty, type Warn } from '../../core/common/errors.js';
import { DAY_MS, MAX_REPLY_BYTES } from '../../core/common/limits.js';
import { count, hex, shortened } from '../../core/common/text.js';
import { readEnvelope, readSignature } from '../../core/message/envelope.js';
import { readReplyAttributes } from '../../core/message/reply-attributes.js';
import { targetFor } from '../../core/message/store-name.js';
import { formatTarget } from '../../core/message/target.js';
import { messageTypeOf } from '../../core/message/types.js';
import type { Certificate } from '../../core/x509/certificate.js';
import { formatName } from '../../core/x509/name-string.js';
import { aboutFile, fileError } from '../../io/files/errors.js';
import { readFile } from '../../io/files/read.js';
import { storesByKeyId, type VerifiedReply, verifyReply } from '../client/replies.js';
import { StoreContentsReader } from '../client/session.js';
import { currentAt, isAhead, type StoreCheck, type StoreReport, storeReportOf } from './store-report.js';
import { ageOf, type Stranger } from './words.js';

export interface ReceiptSource {
  readonly url: string;
  readonly certificates: readonly Certificate[];
}

export interface ReceiptOptions {
  readonly now: Date;
  readonly maxAgeMs: number | undefined;
  readonly warn: Warn;
  /** `now` is a time in the past, and later receipts do not count. */
  readonly isPast?: boolean;
  /** Told of each that verifies. */
  readonly onReceipt?: ((storeReport: StoreReport, file: string, bytes: Buffer) => void) | undefined;
  readonly onStranger?: (stranger: Stranger) => void;
}

interface Receipt {
  readonly storeReport: StoreReport;
  readonly refusals: readonly string[];
}

/** A store with no address goes by the name in its certificate. */
export function sourceFor(certificate: Certificate): ReceiptSource {
  const target = targetFor(certificate);
  const other = target.kind === 'all' ? formatName(certificate.subject) : formatTarget(target);
  return { url: target.kind === 'uri' ? target.uri : other, certificates: [certificate] };
}

export function checkReceipts(
  folder: string,
  stores: readonly ReceiptSource[],
  options: ReceiptOptions,
): StoreCheck[] {
  const newest = newestReceipts(
    folder,
    stores.flatMap(({ certificates }) => certificates),
    options,
  );
  const claimed = new Map<Receipt, string>();
  return stores.map(({ url, certificates }): StoreCheck => {
    const storeKeys = certificates.map(({ key }) => key.fingerprint);
    const failed = (problem: string): StoreCheck => ({ url, storeKeys, problems: [problem], notes: [] });
    const [receipt] = storeKeys
      .flatMap((key) => newest.get(key) ?? [])
      .toSorted((a, b) => compare(b, a, options.now));
    if (!receipt)
      return failed(`${folder} holds no receipt that this store signed${options.isPast ? ' by then' : ''}`);
    if (claimed.has(receipt))
      return failed(`its certificate is that of the store at ${claimed.get(receipt)}`);
    claimed.set(receipt, url);
    const { storeReport, refusals } = receipt;
    const doubt = ageProblem(storeReport, options);
    if (doubt && options.maxAgeMs !== undefined) return failed(doubt);
    const told = storeReport.health?.problems.some(({ kind }) => kind === 'feed');
    const refused =
      refusals.length > 0 &&
      !told &&
      `it refused ${count(refusals.length, 'item')} of that update: ${[...new Set(refusals)].join(', ')}`;
    const healthProblems = [refused, oldPublication(storeReport, options)].flatMap((text) => text || []);
    return { url, storeKeys, storeReport, healthProblems, problems: [], notes: doubt ? [doubt] : [] };
  });
}

function newestReceipts(
  folder: string,
  certificates: readonly Certificate[],
  { now, warn, isPast, onReceipt, onStranger }: ReceiptOptions,
): Map<string, Receipt> {
  const reader = new StoreContentsReader();
  const newest = new Map<string, Receipt>();
  for (const name of aboutFile(folder, () => readdirSync(folder)).toSorted()) {
    const file = join(folder, name);
    try {
      // Reading a pipe would wait for ever.
      if (!aboutFile(file, () => statSync(file).isFile())) throw fileError(file, 'it is not a regular file');
      const bytes = readFile(file, MAX_REPLY_BYTES);
      const receipt = aboutFile(file, () => readReceipt(file, bytes, certificates, reader));
      if (!('storeReport' in receipt)) {
        onStranger?.(receipt);
        continue;
      }
      onReceipt?.(receipt.storeReport, file, bytes);
      if (isPast && !(receipt.storeReport.at && receipt.storeReport.at <= now)) continue;
      const rival = newest.get(receipt.storeReport.storeKey);
      if (!rival || compare(receipt, rival, now) > 0) newest.set(receipt.storeReport.storeKey, receipt);
    } catch (error) {
      if (!(error instanceof TampHsmError)) throw error;
      warn(`skipped ${error.message}`);
    }
  }
  return newest;
}

function readReceipt(
  file: string,
  bytes: Buffer,
  certificates: readonly Certificate[],
  reader: StoreContentsReader,
): Receipt | Stranger {
  let verified: VerifiedReply;
  try {
    verified = verifyReply(bytes, certificates);
  } catch (error) {
    const stranger = unlessFaulty(() => strangerIn(file, bytes));
    if (!stranger || storesByKeyId(certificates).has(stranger.keyId)) throw error;
    return stranger;
  }
  const { reply, ...signed } = verified;
  if (reply.type !== 'updateConfirm' || reply.terse)
    throw fileError(file, "it is a store's reply, but no verbose update confirm");
  const storeReport = storeReportOf(reader.read({ ...signed, reply }), signed.signedAt);
  return {
    storeReport: { ...storeReport, receipt: { file, seqNum: reply.ref.seqNum } },
    refusals: reply.statuses.filter((status) => status !== 'success'),
  };
}

function strangerIn(file: string, bytes: Buffer): Stranger | undefined {
  const envelope = readEnvelope(bytes);
  if (messageTypeOf(envelope.contentType) !== 'updateConfirm') return undefined;
  const { keyId, attributes } = readSignature(envelope);
  const { host, position } = readReplyAttributes(attributes).remarks.health ?? {};
  return {
    file,
    keyId: hex(keyId.subarray(0, 64)),
    host: host && shortened(host, 253),
    feed: position && shortened(position.name, 64),
    number: position?.number,
  };
}

/**
 * The signing time decides, as a restored store's latest receipt may be for an older publication. It has whole
 * seconds, and one from the future would hide all later receipts, so the sequence number decides in those cases.
 * Of two that cannot be told apart, the worse counts.
 */
function compare({ storeReport: a }: Receipt, { storeReport: b }: Receipt, now: Date): number {
  const byTime =
    a.at && b.at && !isAhead(a.at, now) && !isAhead(b.at, now) ? a.at.getTime() - b.at.getTime() : 0;
  const troubles = ({ health }: StoreReport): number => health?.problems.length ?? 0;
  const beat = ({ health }: StoreReport): number => health?.heartbeatAt?.getTime() ?? 0;
  const byNumber = Number((a.receipt?.seqNum ?? 0n) - (b.receipt?.seqNum ?? 0n));
  return byTime || byNumber || beat(a) - beat(b) || troubles(a) - troubles(b);
}

function ageProblem({ at }: StoreReport, { now, maxAgeMs = Infinity }: ReceiptOptions): string | undefined {
  if (!at) return 'its receipt has no date';
  if (isAhead(at, now)) return "its receipt is dated in the future: check the store's clock";
  const tooOld = now.getTime() - at.getTime() > maxAgeMs;
  return tooOld ? `its newest receipt is ${ageOf(at, now)} old, which is more than --max-age` : undefined;
}

/** A mirror that is a year behind still brings a new receipt. A daemon judges that by its own --feed-max-age. */
function oldPublication(storeReport: StoreReport, { now, maxAgeMs }: ReceiptOptions): string | undefined {
  const [published, { at, health }] = [currentAt(storeReport), storeReport];
  if (!published) return undefined;
  if (maxAgeMs !== undefined)
    return now.getTime() - published.getTime() > maxAgeMs
      ? `its publication is ${ageOf(published, now)} old, which is more than --max-age`
      : undefined;
  return at && !health?.following && at.getTime() - published.getTime() > 7 * DAY_MS
    ? `its publication was ${ageOf(published, at)} old when it took it; --max-age allows more than a week`
    : undefined;
}
