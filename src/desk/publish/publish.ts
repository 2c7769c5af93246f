// Replaces a feed with its next publication.
import { existsSync, statSync } from 'node:fs';
import { isDeepStrictEqual } from 'node:util';
import { type Anchor, anchorLabel } from '../../core/anchor/anchor.js';
import { describeAnchor } from '../../core/anchor/describe.js';
import {
  type Change,
  changedAnchor,
  compareAnchors,
  lostRoots,
  type RemovalGuard,
  stepsOf,
} from '../../core/anchor/difference.js';
import { splitTrust } from '../../core/anchor/trust.js';
import { sha256Hex } from '../../core/common/bytes.js';
import { refusedError, unlessFaulty, usageError, type Warn } from '../../core/common/errors.js';
import { count, isoTime } from '../../core/common/text.js';
import { approvalsOf, stepLines } from '../../core/explain/anchor.js';
import type { Report, SideNotes } from '../../core/explain/report.js';
import { reachWarnings } from '../../core/exports/reach.js';
import { exportWarnings } from '../../core/exports/warnings.js';
import { verifies } from '../../core/message/envelope.js';
import { type Feed, readFeed } from '../../core/message/feed.js';
import { clockSeqNum, MAX_SEQ_NUM, type MessageRef } from '../../core/message/fields.js';
import { signHeartbeat, withHeartbeat } from '../../core/message/heartbeat.js';
import { reasonsAttributes, reasonsOf } from '../../core/message/reasons.js';
import type { FeedPosition } from '../../core/message/request-attributes.js';
import { encodeEntry } from '../../core/message/request.js';
import { formatTarget, type Target } from '../../core/message/target.js';
import { judgeHeartbeat } from '../../core/processor/feed/heartbeat.js';
import { hostCrypto } from '../../core/processor/host-crypto.js';
import { Ext } from '../../core/x509/extensions.js';
import type { PublicKey } from '../../core/x509/public-key.js';
import { type SigningKey, verifyOnHost } from '../../core/x509/signature.js';
import { aboutFile, fileError } from '../../io/files/errors.js';
import { whileChanging } from '../../io/files/lock.js';
import { readMessageFile } from '../../io/files/message.js';
import { writeFile } from '../../io/files/write.js';
import {
  type Carried,
  type CarriedFile,
  checkPrevious,
  checkSigned,
  highestNumber,
  keysAdded,
  readCarried,
  withCarried,
} from './carried.js';
import { type Contents, contentsOf, type FeedChanges, nextContents, NOTHING, signFeed } from './contents.js';
import {
  assumptionsOf,
  awaitedApprovals,
  refusalsOf,
  simulateFeed,
  type Simulation,
  whyRefused,
} from './simulate.js';

export interface PublishOptions extends FeedChanges {
  readonly out: string;
  readonly requests: readonly CarriedFile[];
  readonly dropRequests: readonly CarriedFile[];
  readonly name: string | undefined;
  readonly number: bigint | undefined;
  readonly why: string | undefined;
  readonly reasons?: ReadonlyMap<string, string> | undefined;
  readonly ifChanged?: boolean;
  readonly previousKey: PublicKey | undefined;
  readonly seq: bigint | undefined;
  readonly target: Target;
  readonly prune: boolean;
  readonly dryRun: boolean;
  readonly guard: RemovalGuard;
}

export interface Published extends SideNotes {
  readonly position: FeedPosition | undefined;
  readonly changes: readonly Change[];
  readonly roots: readonly Anchor[];
  readonly ref: MessageRef;
  readonly now: Date;
  readonly requests: number;
  readonly bytes: number;
  /** By `ifChanged`, and so all else is of the publication that was there. */
  readonly isUnchanged?: boolean;
}

export function publish(options: PublishOptions, signer: SigningKey, warn: Warn): Promise<Published> {
  const { out, prune, requests } = options;
  return whileChanging(out, async () => {
    const previous = existsSync(out) ? aboutFile(out, () => readFeed(readMessageFile(out))) : undefined;
    if (previous) aboutFile(out, () => checkPrevious(previous, signer.key, options.previousKey, requests));
    const barred = options.barred.find(({ key }) => key.identity === signer.key.identity);
    if (barred) throw usageError(`a list distrusts ${anchorLabel(barred)}, whose key is the publisher's own`);
    const now = new Date();
    const before = previous ? aboutFile(out, () => contentsOf(previous)) : NOTHING;
    const position = nextPosition(previous, options);
    // A named feed keeps its requests, as they alone hand it from key to key.
    const kept =
      !previous || (prune && !position) ? [] : aboutFile(out, () => previous.carried.map(readCarried));
    const carried = requests.reduce(
      (list, request) => aboutFile(request.path, () => withCarried(list, request, previous)),
      options.dropRequests.reduce(without, kept),
    );
    const after = nextContents(prune ? pruned(before, carried) : before, options, now, warn);
    const ref = nextRef(previous, highestNumber(signer.keyId, carried, previous), options);
    const changes = compareAnchors(before.anchors, after.anchors);
    const reasons = changes.map(changedAnchor).flatMap((anchor) => {
      const why = options.reasons?.get(anchor.key.identity);
      return why === undefined ? [] : { anchor, why };
    });
    const earlier = previous ? reasonsOf(previous.signature) : [];
    const owed = previous && earlier.length > 0 && awaitedApprovals(previous) ? earlier : [];
    const feed = signFeed(
      after,
      carried.map(({ message }) => message),
      ref,
      signer,
      now,
      { position, why: options.why, more: reasonsAttributes(reasons, owed, warn) },
    );
    const next = readFeed(feed);
    if (
      previous &&
      options.ifChanged &&
      (options.number ?? options.seq) === undefined &&
      saysTheSame(previous, next)
    )
      return {
        isUnchanged: true,
        position: previous.position,
        changes,
        roots: splitTrust(after.anchors).roots,
        ref: previous.update.ref,
        now: previous.publishedAt,
        requests: carried.length,
        bytes: statSync(out).size,
        notes: [awaitedApprovals(previous)?.text ?? []].flat(),
      };
    const simulation = simulateFeed(next, previous);
    if (previous) aboutFile(out, () => checkKeyChange(previous, next, simulation));
    if (!options.dryRun) {
      const stopped = await options.guard(lostRoots(changes), splitTrust(before.anchors).roots.length, out);
      if (stopped) throw refusedError(`${out}: ${stopped}`);
      writeFile(out, feed, { overwrite: true });
    }
    const { roots } = splitTrust(after.anchors);
    const waiting = awaitedApprovals(next);
    const own = simulation.result.state.anchors.find(({ key }) => key.fingerprint === signer.key.fingerprint);
    const warnings = [
      ...(waiting?.isCarried ? [waiting.text] : []),
      ...refusalsOf(next, simulation),
      ...reachWarnings(splitTrust(after.anchors), stepsOf(changes).add),
      ...apexWarnings([...options.distrust, ...options.barred], next),
      ...options.dropRequests.flatMap((dropped) => stillValid(dropped, carried, next)),
    ];
    const notes = [
      ...(own?.approvalRule ? [`stores wait until it has ${approvalsOf(own)}`] : []),
      ...assumptionsOf(next, simulation),
    ];
    const lost = `there is no earlier feed at ${out}. If stores follow one already, they keep the roots that it has dropped${position && !options.number ? ', and refuse this one without --number' : ''}`;
    return {
      position,
      changes,
      roots,
      ref,
      now,
      requests: carried.length,
      bytes: feed.length,
      warnings: previous ? warnings : [lost, ...warnings],
      notes: position ? notes : [...notes, UNNAMED],
    };
  });
}

/** But for its number, its date, its reasons and the order of its entries. */
function saysTheSame(...feeds: [Feed, Feed]): boolean {
  const [before, after] = feeds.map(({ publisher, position, carried, update }) => [
    publisher.fingerprint,
    position?.name,
    formatTarget(update.ref.target),
    carried.map(sha256Hex),
    update.entries.map((entry) => sha256Hex(encodeEntry(entry))).toSorted(),
  ]);
  return isDeepStrictEqual(before, after);
}

function checkKeyChange(previous: Feed, next: Feed, { before, result }: Simulation): void {
  const old = previous.publisher.fingerprint;
  if (old === next.publisher.fingerprint) return;
  const hint =
    'add a --request that removes the old key and adds the new one, or one in which the old key adds the new one';
  if (result.verdict === 'refused')
    throw usageError(`stores would refuse it under this key: ${whyRefused(result)}`, hint);
  // With no name, only its removal or its counter keeps out the old key's publications.
  const isPassed = result.state.counters.get(old)?.last !== before.counters.get(old)?.last;
  if (!previous.position && !isPassed)
    throw usageError("stores would still take the old key's publications", hint);
}

/** No feed shows which key is a store's apex, so these go by its looks. */
function apexWarnings(suspects: readonly Anchor[], { carried, publisher }: Feed): string[] {
  const signatures = carried.map((message) => readCarried(message).signature);
  return suspects.flatMap((suspect) => {
    const { key, extensions } = suspect;
    const isApex = extensions.has(Ext.contingencyKey);
    const signs =
      key.identity === publisher.identity ||
      signatures.some((each) => unlessFaulty(() => verifies(each, key, verifyOnHost)));
    return isApex || signs
      ? `${anchorLabel(suspect)} ${isApex ? 'is an apex' : 'signs for this feed'}, and stores refuse to distrust their apex; replace one with \`request apex\``
      : [];
  });
}

function stillValid(
  { path, request, signature }: CarriedFile,
  carried: readonly Carried[],
  feed: Feed,
): string[] {
  if (signature.contingencySecret)
    return [
      `${path} stays valid while the stores' apex has that kit. If it was ever served, replace the apex and its kit`,
    ];
  const reaches = ({ target }: MessageRef): boolean =>
    target.kind === 'all' || formatTarget(target) === formatTarget(request.ref.target);
  const later = carried.filter((each) => reaches(each.request.ref));
  if (highestNumber(signature.keyId, later, reaches(feed.update.ref) ? feed : undefined) > request.ref.seqNum)
    return [];
  return [
    `${path} stays valid until its signer's next request, and whoever has seen it can still deliver it. To void it, sign \`tamp-hsm request adjust\` with that key, and give that to --request`,
  ];
}

const UNNAMED =
  'with --name, a mirror could neither hand stores another feed of their apex, nor roll them back across a change of key';

/** A name stays, and the number rises. */
function nextPosition(
  previous: Feed | undefined,
  { name: given, number }: PublishOptions,
): FeedPosition | undefined {
  const { name = given, number: last = 0n } = previous?.position ?? {};
  if (given !== undefined && given !== name)
    throw usageError(
      `the feed is named ${name}, and its name stays`,
      'publish another feed to another --out',
    );
  if (name === undefined && number !== undefined) throw usageError('--number needs --name');
  if (number !== undefined && number <= last) throw usageError(`--number must be above ${last}`);
  if (last === MAX_SEQ_NUM)
    throw usageError('the feed has used the highest number', 'go on from your own copy of it');
  return name === undefined ? undefined : { name, number: number ?? last + 1n };
}

function without(carried: Carried[], { path, signature }: CarriedFile): Carried[] {
  const others = carried.filter((item) => !item.signature.value.equals(signature.value));
  if (others.length === carried.length) throw fileError(path, 'the feed does not carry this request');
  return others;
}

/** A removal stays while a carried request would give a new store that key again. */
function pruned({ anchors, removed }: Contents, carried: readonly Carried[]): Contents {
  const added = new Set(keysAdded(carried).map(({ fingerprint }) => fingerprint));
  return { anchors, lifts: [], removed: removed.filter(({ fingerprint }) => added.has(fingerprint)) };
}

/** Says that the publication at `out` is still current, and changes nothing else in it. */
export function publishHeartbeat(
  { out, dryRun }: Pick<PublishOptions, 'out' | 'dryRun'>,
  signer: SigningKey,
): Promise<Report> {
  return whileChanging(out, () => {
    const feed = aboutFile(out, () => readFeed(readMessageFile(out)));
    aboutFile(out, () => checkSigned(feed));
    // A signed time has whole seconds.
    const now = new Date(new Date().setMilliseconds(0));
    const heartbeat = signHeartbeat(feed, signer, now);
    if (!dryRun) writeFile(out, withHeartbeat(feed, heartbeat), { overwrite: true });
    const [publishedAt, heartbeatAt] = [feed.publishedAt, now].map(isoTime);
    const missing = awaitedApprovals(feed)?.text;
    return {
      ok: true,
      notes: heartbeatNotes(withHeartbeat(feed, heartbeat)),
      warnings: missing ? [`stores will not take this publication yet: ${missing}`] : [],
      json: () => ({ dryRun, ...feed.position, publishedAt, heartbeatAt }),
      lines: [
        `${out}: ${dryRun ? 'would say' : 'says'} that the publication of ${publishedAt} is still current`,
      ],
    };
  });
}

function heartbeatNotes(der: Buffer): string[] {
  const feed = readFeed(der);
  const { ignored } = judgeHeartbeat(simulateFeed(feed).result.state, feed, hostCrypto, new Date());
  return ignored ? [`unless stores have that key from elsewhere, ${ignored}`] : [];
}

/** The number rises even if the clock has gone back, and the target stays unless another is given. */
function nextRef(previous: Feed | undefined, highest: bigint, { seq, target }: PublishOptions): MessageRef {
  if (seq !== undefined && seq <= highest)
    throw usageError(`--seq must be above ${highest}, which this key has used in the feed`);
  const chosen = seq ?? clockSeqNum();
  return {
    seqNum: chosen > highest ? chosen : highest + 1n,
    target: target.kind === 'all' && previous ? previous.update.ref.target : target,
  };
}

export function publishReport(
  { position, changes, roots, ref, now, requests, bytes, isUnchanged, warnings = [], notes = [] }: Published,
  { out, dryRun }: Pick<PublishOptions, 'out' | 'dryRun'>,
): Report {
  const { remove, add } = stepsOf(changes);
  const counts = changes.length > 0 ? `+${add.length} -${remove.length}` : 'no change';
  const outlook = exportWarnings(roots, now);
  const carrying = requests > 0 ? ` and ${count(requests, 'request')}` : '';
  return {
    ok: true,
    json: () => ({
      dryRun,
      changed: !isUnchanged,
      ...position,
      seqNum: ref.seqNum,
      publishedAt: isoTime(now),
      roots: roots.length,
      requests,
      bytes,
      added: add.map(describeAnchor),
      removed: remove.map(describeAnchor),
    }),
    lines: [
      `${out}: ${isUnchanged ? 'left as it is, with' : dryRun ? 'would publish' : 'published'} ${count(roots.length, 'root')}${carrying} (${counts})${position ? ` as number ${position.number} of ${position.name}` : ''}`,
      ...stepLines(remove, add),
    ],
    warnings: [...warnings, ...outlook.warnings],
    notes: [...notes, ...outlook.notes],
  };
}
