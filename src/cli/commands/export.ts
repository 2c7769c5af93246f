import { dirname } from 'node:path';
import { anchorLabel } from '../../core/anchor/anchor.js';
import type { Trust } from '../../core/anchor/trust.js';
import { usageError } from '../../core/common/errors.js';
import { isoTime } from '../../core/common/text.js';
import { rootsFor } from '../../core/exports/export.js';
import { leavesAfter } from '../../core/exports/select.js';
import { trustOf } from '../../core/processor/state.js';
import { checkPlausibleApex } from '../../desk/keys/apex-guard.js';
import { readStore } from '../../host/store/readers/read.js';
import { readOneAnchor } from '../../io/files/anchors.js';
import { renderExport, warnOfMounts, writeExport } from '../../io/files/export.js';
import { readMessageFile } from '../../io/files/message.js';
import { asOwnerIn } from '../../io/token/owner.js';
import { defineCommand } from '../command.js';
import { EXPORT, exportOptions, FORMAT_NAMES, formatValue } from '../flags/export.js';
import { FEED, feedNameValue, urlValue, USUAL_MAX_AGE_SECONDS, USUAL_TIMEOUT_MS } from '../flags/feed.js';
import { grouped, many, needed, one, toggle, type Values } from '../flags/flag.js';
import { chosenTransport, NETWORK } from '../flags/fleet.js';
import { chosenToken, TOKEN } from '../flags/token.js';
import { oidValue, pathValue, positiveValue } from '../flags/values.js';
import { Exit, printBinary, warn } from '../ui/output.js';

const FROM_FEED = grouped('With no token, as for an image or a CI job:', {
  fromFeed: one(
    'url|file',
    pathValue,
    'export what a new host would, from this feed; only its age guards against an older one',
  ),
  apex: one('file', pathValue, 'the apex anchor that the feed is verified from'),
  feedName: one('name', feedNameValue, FEED.feedName.help),
  feedMaxAge: one('seconds', positiveValue, FEED.feedMaxAge.help),
  community: many('oid', oidValue, 'community that the host would be in'),
  ...NETWORK,
});

async function trustInFeed(
  source: string,
  flags: Values<typeof FROM_FEED>,
): Promise<{ trust: Trust; problems: readonly string[] }> {
  const { feedName, feedMaxAge = USUAL_MAX_AGE_SECONDS, community: communities } = flags;
  if (flags.apex === undefined) throw usageError('--from-feed needs --apex, to verify the feed from');
  const { fetchFeed, takeAsNewHost } = await import('../../host/feed/without-store.js');
  const apex = readOneAnchor(flags.apex, warn);
  checkPlausibleApex(apex);
  if (feedName === undefined) warn('without --feed-name, any feed under this apex is taken');
  const bytes = source.includes('://')
    ? await fetchFeed(urlValue('--from-feed', source), chosenTransport(flags, USUAL_TIMEOUT_MS))
    : readMessageFile(source);
  return takeAsNewHost(bytes, { apex, communities, feedName, maxAgeMs: 1000 * feedMaxAge });
}

export default defineCommand({
  usage: 'export',
  summary: 'write the identity anchors for other programs',
  examples: [
    'export --format pem-bundle --out roots.pem',
    'export --format pem-bundle --set mtls --out clients.pem',
    'export --from-feed https://roots.example/prod.feed --apex apex.ta --feed-name prod --format pem-bundle',
  ],
  flags: {
    ...TOKEN,
    format: needed('format', formatValue, FORMAT_NAMES),
    out: one('path', pathValue, 'file or folder to write (default: stdout)'),
    overwrite: toggle('replace what is there'),
    ...EXPORT,
    ...FROM_FEED,
  },
  async run(flags) {
    const { format, out, overwrite } = flags;
    const [options, now] = [exportOptions(format, flags), new Date()];
    const { trust, problems } =
      flags.fromFeed === undefined
        ? { trust: trustOf((await readStore(chosenToken(flags))).state), problems: [] }
        : await trustInFeed(flags.fromFeed, flags);
    const { content } = await renderExport(trust, options, now, warn);
    for (const root of rootsFor(trust, options)) {
      const until = leavesAfter(root, options);
      if (!until || until < now) continue;
      const why =
        Number(until) === Number(root.distrustAfter) ? 'the distrust date of' : 'when --keep-dated ends for';
      warn(`export again after ${isoTime(until)}, ${why} ${anchorLabel(root)}`);
    }
    if (out !== undefined) {
      asOwnerIn(dirname(out), () => writeExport(out, content, { overwrite }));
      warnOfMounts(out, content, warn);
    } else if (!Buffer.isBuffer(content)) throw usageError(`${format} is a folder`, 'name it with --out');
    else if (format === 'pem-bundle') process.stdout.write(content);
    else printBinary(content);
    // A job that stopped here would hold back the feed's removals, which a host applies.
    for (const problem of problems) warn(problem);
    return Exit.done;
  },
});
