import type { Anchor } from '../../core/anchor/anchor.js';
import { wrapped } from '../../core/anchor/build.js';
import { usageError } from '../../core/common/errors.js';
import { readCertificateFiles, readKeyHolders } from '../../io/files/anchors.js';
import { checkWritable } from '../../io/files/write.js';
import { readPublicHalf } from '../../desk/keys/access.js';
import { readCarriedFile } from '../../desk/publish/carried.js';
import { publishHeartbeat, publish, publishReport } from '../../desk/publish/publish.js';
import { defineCommand } from '../command.js';
import { chosenRoots, listOptions, ROOT_FILES, STORE_CERT } from '../flags/anchor-files.js';
import { feedNameValue } from '../flags/feed.js';
import { many, needed, one, toggle } from '../flags/flag.js';
import { JSON_OUTPUT, REMOVALS } from '../flags/output.js';
import { SIGNER, WHY, withSigner } from '../flags/signer.js';
import { chosenTarget, TARGET } from '../flags/target.js';
import { pathValue, seqNumValue, withoutPin } from '../flags/values.js';
import { show, warn } from '../ui/output.js';
import { removalGuard } from '../ui/removal-guard.js';

export default defineCommand({
  usage: 'publish [files...]',
  summary: 'write a feed, for stores to fetch from a web server',
  examples: [
    'publish trust.yaml --name prod --key publisher.key --out prod.feed',
    'publish --heartbeat --key heartbeat.key --out prod.feed',
    'publish --distrust compromised.pem --key publisher.key --out roots.feed',
  ],
  flags: {
    ...SIGNER,
    out: needed('file', pathValue, 'the feed; one that is there is carried on'),
    name: one(
      'name',
      feedNameValue,
      "the feed's name, which stays; a store that has taken it takes no other feed",
    ),
    heartbeat: toggle('only say that the publication there is still current; this needs no approval'),
    ...WHY,
    request: many('file', pathValue, 'request that was signed elsewhere, to carry from now on'),
    dropRequest: many(
      'file',
      pathValue,
      "request to carry no longer; it stays valid until its signer's next one",
    ),
    distrust: many('file', pathValue, 'keys to distrust from now on'),
    undoDistrust: many('file', pathValue, 'keys that this feed distrusted, and should no longer'),
    previousKey: one('key', withoutPin, 'the key that signed the feed that is there, if it has changed'),
    number: one('number', seqNumValue, 'for a named feed whose file was lost: a number above its last'),
    withinLimits: toggle("wrap plain certificates, so that stores can narrow them to this key's limits"),
    ifChanged: toggle('leave the feed and its approvals as they are if nothing would change'),
    prune: toggle(
      "forget earlier removals, and an unnamed feed's requests; every store must have taken them",
    ),
    ...REMOVALS,
    ...STORE_CERT,
    dryRun: toggle('only show the difference'),
    ...JSON_OUTPUT,
    ...ROOT_FILES,
    ...TARGET,
  },
  async run(flags, paths) {
    if (flags.heartbeat) {
      const { request, dropRequest, distrust, undoDistrust, name, number, why, previousKey, seq } = flags;
      const changes = [
        paths,
        request,
        dropRequest,
        distrust,
        undoDistrust,
        name,
        number,
        why,
        previousKey,
        seq,
      ].flat();
      if (changes.some((given) => given !== undefined) || flags.prune || chosenTarget(flags).kind !== 'all')
        throw usageError('--heartbeat changes nothing, so it goes only with --key and --out');
      return show(await withSigner(flags, (signer) => publishHeartbeat(flags, signer)), flags.json);
    }
    const holders = (files: readonly string[]): Anchor[] =>
      readKeyHolders(files, warn, listOptions(flags)).map(({ anchor }) => anchor);
    const wanted =
      paths.length > 0 ? await chosenRoots(paths, flags, readCertificateFiles(flags.storeCert)) : undefined;
    const order = {
      ...flags,
      roots: flags.withinLimits ? wanted?.roots.map(wrapped) : wanted?.roots,
      barred: wanted?.barred ?? [],
      reasons: wanted?.reasons,
      distrust: holders(flags.distrust),
      undoDistrust: holders(flags.undoDistrust),
      requests: flags.request.map(readCarriedFile),
      dropRequests: flags.dropRequest.map(readCarriedFile),
      previousKey:
        flags.previousKey === undefined ? undefined : await readPublicHalf(flags.previousKey, flags),
      target: chosenTarget(flags),
      guard: removalGuard(flags),
    };
    checkWritable(flags.out, { overwrite: true });
    return show(
      publishReport(await withSigner(flags, (signer) => publish(order, signer, warn)), flags),
      flags.json,
    );
  },
});
