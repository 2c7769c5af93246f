// How far a store's programs and its feed have followed it. A store signs this beside its replies.
import { optionalText } from '../anchor/anchor-info.js';
import { shortened } from '../common/text.js';
import { type Der, Tag } from '../der/read.js';
import { readBoolean, readInteger, readTime, readUtf8 } from '../der/values.js';
import { boolean, integer, listOf, sequence, time, tlv, utf8 } from '../der/write.js';
import type { FeedPosition } from './request-attributes.js';
import { encodeScanSummary, readScanSummary, type ScanSummary } from './scan-summary.js';

/** All of it has to fit among the signed attributes. */
const MOST = { findings: 20, characters: 300 };

export interface Finding {
  /** `export`, `onChange`, `reloading`, `feed`, `distrust`, `scan` or `copy`. A later release may add others. */
  readonly kind: string;
  readonly text: string;
}

export interface Health {
  /** With any of these, the store is not in order. */
  readonly problems: readonly Finding[];
  readonly notes: readonly Finding[];
  /** A daemon keeps exports, so the notes name what those leave out. */
  readonly exporting: boolean;
  /** A daemon follows a feed, and judges its age itself. */
  readonly following: boolean;
  /** Of the publication that the store holds. */
  readonly publishedAt: Date | undefined;
  /** Of the newest heartbeat for that publication. */
  readonly heartbeatAt?: Date | undefined;
  /** Undefined if the host does not scan. */
  readonly scan?: ScanSummary | undefined;
  /** As the host names itself. */
  readonly host?: string | undefined;
  /** Of the publication that the store holds. */
  readonly position?: FeedPosition | undefined;
}

export function findings(
  kind: 'export' | 'onChange' | 'reloading' | 'feed' | 'distrust' | 'scan' | 'copy',
  texts: readonly string[],
): Finding[] {
  const rest = texts.length - MOST.findings;
  const kept = rest > 0 ? [...texts.slice(0, MOST.findings), `and ${rest} more, which its log names`] : texts;
  return kept.map((text) => ({ kind, text: shortened(text, MOST.characters) }));
}

/** Whether programs on the store's host may still trust what the store no longer does. */
export function programsLag({ problems }: Health): boolean {
  return problems.some(({ kind }) => kind !== 'feed' && kind !== 'scan');
}

/** What a change's sender should hear. A reload is always outstanding at that moment. */
export function lagsAfterChange(health: Health | undefined): string[] {
  return (health?.problems ?? [])
    .filter(({ kind }) => kind === 'export' || kind === 'onChange')
    .map(({ text }) => `its programs may not get this change: ${text}`);
}

export function encodeHealth({
  problems,
  notes,
  exporting,
  following,
  publishedAt,
  heartbeatAt,
  scan,
  host,
  position,
}: Health): Buffer {
  // Characters of four bytes could outgrow the attributes, and no manager could then read the reply.
  let room = 36 * 1024;
  const encode = (list: readonly Finding[]): Buffer =>
    listOf(
      Tag.sequence,
      list.map(({ kind, text }) =>
        sequence(utf8(kind), utf8((room -= Buffer.byteLength(text)) > 0 ? text : '…')),
      ),
    );
  return sequence(
    encode(problems),
    encode(notes),
    boolean(exporting),
    boolean(following),
    publishedAt && time(publishedAt),
    heartbeatAt && tlv(0xa0, time(heartbeatAt)),
    scan && tlv(0xa1, encodeScanSummary(scan)),
    optionalText(host, 0x82),
    position && tlv(0xa3, utf8(position.name), integer(position.number)),
  );
}

/** A later release may add fields at the end. */
export function readHealth(value: Der): Health {
  return value.sequence('the health', (f) => {
    const list = (what: string): Finding[] =>
      f
        .take(Tag.sequence, what)
        .items(what)
        .map((item) =>
          item.sequence('a finding', (g) => ({
            kind: readUtf8(g.take(Tag.utf8String, 'kind')),
            text: readUtf8(g.take(Tag.utf8String, 'text')),
          })),
        );
    const health = {
      problems: list('problems'),
      notes: list('notes'),
      exporting: readBoolean(f.take(Tag.boolean, 'exporting')),
      following: readBoolean(f.take(Tag.boolean, 'following')),
      publishedAt: f.maybe(Tag.utcTime, readTime) ?? f.maybe(Tag.generalizedTime, readTime),
      heartbeatAt: f.maybe(0xa0, (field) => readTime(field.inner('the time'))),
      scan: f.maybe(0xa1, (field) => readScanSummary(field.inner('the scan'))),
      host: f.maybe(0x82, readUtf8),
      position: f.maybe(0xa3, (field) =>
        field.fields('the feed', (g) => ({
          name: readUtf8(g.take(Tag.utf8String, 'name')),
          number: readInteger(g.take(Tag.integer, 'number')),
        })),
      ),
    };
    while (f.next());
    return health;
  });
}
