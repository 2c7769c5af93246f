import { hostname } from 'node:os';
import { prepareReplyFile } from '../../desk/client/reply-file.js';
import { digest } from '../../core/common/bytes.js';
import { hasCode } from '../../core/common/errors.js';
import { MAX_MESSAGE_BYTES } from '../../core/common/limits.js';
import { count, isoTime } from '../../core/common/text.js';
import { heartbeatOf, signReceipt, takenPublication } from '../../host/feed/receipt.js';
import { aboutFile, fileError } from '../../io/files/errors.js';
import { BER_HINT, isBer, readMessageFile } from '../../io/files/message.js';
import { type Feed, isFeed, readFeed } from '../../core/message/feed.js';
import { findings } from '../../core/message/health.js';
import { succeeded } from '../../core/message/reply.js';
import { checkGivenName } from '../../core/processor/feed/order.js';
import { changesBetween } from '../../host/store/audit.js';
import { copyProblem } from '../../host/store/machine.js';
import type { OnDecided, DecidedRequest, Store } from '../../host/store/store.js';
import { asCaller } from '../../io/token/owner.js';
import { defineCommand } from '../command.js';
import { FEED } from '../flags/feed.js';
import { needed, toggle, type Values } from '../flags/flag.js';
import { chosenToken, TOKEN } from '../flags/token.js';
import { pathValue } from '../flags/values.js';
import { Exit, type ExitCode, hint, note, warn } from '../ui/output.js';

const flags = {
  ...TOKEN,
  out: needed('file', pathValue, 'where to write the signed reply'),
  overwrite: toggle('replace that file even if it is no earlier reply'),
  feedName: FEED.feedName,
};

export default defineCommand({
  usage: 'process <file>',
  summary: "process a request or a feed, on the store's host",
  examples: ['process update.tur --out update.tuc'],
  flags,
  run: (values, [path = '']) => processFile(path, values),
});

interface Processing {
  readonly feedName: string | undefined;
  readonly onDecided: OnDecided;
}

interface ProcessOutcome {
  readonly ok: boolean;
  readonly reply: Buffer;
}

async function processFile(path: string, options: Values<typeof flags>): Promise<ExitCode> {
  const config = chosenToken(options);
  const bytes = readMessageFile(path);
  const feed = isFeed(bytes) ? aboutFile(path, () => readFeed(bytes)) : undefined;
  if (!feed && bytes.length > MAX_MESSAGE_BYTES)
    throw fileError(path, `it is larger than ${MAX_MESSAGE_BYTES} bytes`);
  const save = prepareReplyFile(options.out, options.overwrite);
  const { auditFields, createLog } = await import('../../host/daemon/log.js');
  const log = createLog();
  // Written first, as it holds even if the reply cannot be signed or saved.
  const record = ({ audit }: DecidedRequest): void =>
    log.info({ client: 'process', ...auditFields(audit) }, 'request');
  const store = await (await import('../../host/store/store.js')).Store.open(config, { warn });
  try {
    checkGivenName((await store.read()).state, options.feedName);
    const taking = { feedName: options.feedName, onDecided: record };
    const work = feed ? processFeed(store, feed, taking) : processRequest(store, bytes, taking);
    const { ok, reply } = await work.catch((error: unknown) => {
      throw hasCode(error, 'ERR_ENCODING') ? fileError(path, error.message) : error;
    });
    asCaller(() => save(reply));
    await store.sweepAll();
    return ok ? Exit.done : Exit.no;
  } finally {
    await store.close();
  }
}

async function processRequest(
  store: Store,
  bytes: Buffer,
  { feedName: name, onDecided }: Processing,
): Promise<ProcessOutcome> {
  const { message, decision, audit } = await store.process({ bytes, feedName: name }, onDecided);
  const { reply, verdicts } = decision;
  if (reply.type === 'error') {
    note(`refused with ${audit.outcome}: ${audit.reason}`);
    if (reply.remarks?.inEffect) hint('it has been applied already: the store is as it asks');
    else if (!decision.keyId && isBer(bytes)) hint(BER_HINT);
    return { ok: false, reply: message };
  }
  verdicts.forEach(({ status, reason, notHeld }, index) => {
    if (status !== 'success') note(`entry ${index + 1} refused with ${status}: ${reason}`);
    else if (notHeld) warn(`entry ${index + 1} removes a key that the store did not hold`);
  });
  note(
    `processed ${audit.type} ${audit.seqNum}: ${count(audit.added.length, 'anchor')} added, ${audit.removed.length} removed`,
  );
  return { ok: succeeded(reply), reply: message };
}

/** A feed that the store has taken before is no failure, and gets a new receipt. */
async function processFeed(
  store: Store,
  feed: Feed,
  { feedName, onDecided }: Processing,
): Promise<ProcessOutcome> {
  const before = await store.examine((state) => state);
  const result = await store.takeFeed(feed, { feedName }, onDecided);
  const { problems, last, steps } = result;
  const publication = `the publication of ${isoTime(feed.publishedAt)}`;
  problems.forEach(warn);
  if (result.verdict === 'refused') {
    const { status, reason } = last.decision.verdicts[0] ?? {};
    note(`${publication} is refused with ${status}: ${reason}`);
    if (steps.length > 0)
      note(`${count(steps.length, 'carried request')} counted all the same, by feed rule 8`);
    return { ok: false, reply: await store.sign(() => last.decision.reply, digest('sha256', last.bytes)) };
  }
  const { added, removed } = changesBetween(before.anchors, result.state.anchors);
  note(
    result.verdict === 'current'
      ? `the store has ${publication} already`
      : `took ${publication}: ${count(added.length, 'anchor')} added, ${removed.length} removed`,
  );
  const { heartbeat, ignored } = await heartbeatOf(store, feed);
  if (ignored) warn(ignored);
  const directory = store.softHsmDirectory;
  const copy = directory === undefined ? undefined : copyProblem(directory);
  if (copy) warn(copy);
  const health = {
    host: hostname(),
    position: feed.position,
    heartbeatAt: heartbeat?.at,
    problems: [...findings('feed', problems), ...findings('copy', copy ? [copy] : [])],
    notes: [],
    exporting: false,
    following: false,
    publishedAt: feed.publishedAt,
  };
  return {
    ok: health.problems.length === 0,
    reply: await signReceipt(store, takenPublication(feed, result), health),
  };
}
