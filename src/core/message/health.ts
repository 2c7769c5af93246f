// How far a store's programs and its feed have followed it. A store signs this beside its replies.
import { type Der, Tag } from '../der/read.js';
import { readBoolean, readTime, readUtf8 } from '../der/values.js';
import { boolean, listOf, sequence, time, tlv, utf8 } from '../der/write.js';

/** All of it has to fit among the signed attributes. */
const MOST = { findings: 20, characters: 300 };

export interface Finding {
  /** `export`, `onChange`, `reloading`, `feed` or `distrust`. A later release may add others. */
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
}

export function findings(
  kind: 'export' | 'onChange' | 'reloading' | 'feed' | 'distrust',
  texts: readonly string[],
): Finding[] {
  const rest = texts.length - MOST.findings;
  const kept = rest > 0 ? [...texts.slice(0, MOST.findings), `and ${rest} more, which its log names`] : texts;
  return kept.map((text) => ({ kind, text: Array.from(text).slice(0, MOST.characters).join('') }));
}

/** Whether programs on the store's host may still trust what the store no longer does. */
export function programsLag({ problems }: Health): boolean {
  return problems.some(({ kind }) => kind !== 'feed');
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
}: Health): Buffer {
  // Characters of four bytes could outgrow the attributes, and no manager could then read the reply.
  let room = 48 * 1024;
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
    };
    while (f.next());
    return health;
  });
}
