// Saves the receipts that say something new, as they were signed. A file's name says which store, when and what.
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import type { Anchor } from '../../core/anchor/anchor.js';
import { sha256Hex } from '../../core/common/bytes.js';
import { memoize } from '../../core/common/collections.js';
import { unlessFaulty, type Warn } from '../../core/common/errors.js';
import { isoTime, toJson } from '../../core/common/text.js';
import { readEnvelope } from '../../core/message/envelope.js';
import { aboutFile } from '../../io/files/errors.js';
import { readFile } from '../../io/files/read.js';
import { makeFolder, writeFile } from '../../io/files/write.js';
import type { StoreReport } from './store-report.js';

const NAME = /^([\da-f]{32})-(\d{8}T\d{6}Z)-([\da-f]{16})\.receipt$/;

const listHash = memoize((anchors: readonly Anchor[]) => sha256Hex(anchors.map(({ hash }) => hash).join()));

/** All that an answer rests on, but for heartbeats, counters and the time of the last scan. */
function newsIn({ anchors, receipt, health }: StoreReport): string {
  const { problems, notes, host, position, scan } = health ?? {};
  const lasting = notes?.filter(({ kind }) => kind !== 'feed');
  const scanned = scan && [scan.last?.records, scan.unread > 0, scan.held];
  return sha256Hex(
    toJson([
      listHash(anchors),
      receipt?.seqNum,
      problems,
      lasting?.filter(({ kind }) => kind !== 'scan'),
      host,
      position,
      scanned,
    ]),
  ).slice(0, 16);
}

function isWhole(path: string): boolean {
  return unlessFaulty(() => readEnvelope(readFile(path))) !== undefined;
}

export class Keeper {
  saved = 0;
  readonly #folder: string;
  readonly #warn: Warn;
  readonly #kept = new Map<string, { time: string; news: string }[]>();

  constructor(folder: string, warn: Warn) {
    [this.#folder, this.#warn] = [folder, warn];
    makeFolder(folder);
    for (const name of aboutFile(folder, () => readdirSync(folder))) {
      const [, store, time, news] = NAME.exec(name) ?? [];
      if (store && time && news) this.#of(store).push({ time, news });
    }
  }

  #of(store: string): { time: string; news: string }[] {
    const own = this.#kept.get(store) ?? [];
    this.#kept.set(store, own);
    return own;
  }

  keep(storeReport: StoreReport, file: string, bytes: Buffer): void {
    if (!storeReport.at) return this.#warn(`${file} is not kept, as it has no date`);
    const [store, time, news] = [
      storeReport.storeKey.slice(0, 32),
      isoTime(storeReport.at).replace(/[-:]/g, ''),
      newsIn(storeReport),
    ];
    const path = (at: string): string => join(this.#folder, `${store}-${at}-${news}.receipt`);
    const own = this.#of(store);
    const last = own.reduce(
      (latest, each) => (each.time <= time && each.time > latest ? each.time : latest),
      '',
    );
    const before = own.filter((each) => each.time === last);
    // Two of one second have no order, so neither shows that this one is no news.
    if (
      (last === time || before.length === 1) &&
      before.some((each) => each.news === news) &&
      isWhole(path(last))
    )
      return undefined;
    writeFile(path(time), bytes, { overwrite: true });
    own.push({ time, news });
    this.saved++;
    return undefined;
  }
}
