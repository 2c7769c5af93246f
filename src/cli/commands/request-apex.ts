import { type Anchor, anchorLabel } from '../../core/anchor/anchor.js';
import { wrappedKeyOf } from '../../core/anchor/contingency.js';
import { presetFor, signRequest } from '../../desk/client/requests.js';
import { refusedError, usageError } from '../../core/common/errors.js';
import { readOneAnchor } from '../../io/files/anchors.js';
import { fileError } from '../../io/files/errors.js';
import { canAsk, promptYesNo } from '../../io/files/prompt.js';
import { readProvenKey } from '../../desk/keys/access.js';
import { checkPlausibleApex } from '../../desk/keys/apex-guard.js';
import { readKit } from '../../desk/keys/generate.js';
import { clockSeqNum } from '../../core/message/fields.js';
import { whyAttributes } from '../../core/message/request-attributes.js';
import type { ApexUpdate } from '../../core/message/request.js';
import { formatTarget } from '../../core/message/target.js';
import { defineCommand } from '../command.js';
import { needed, one, toggle } from '../flags/flag.js';
import { emit, YES } from '../flags/output.js';
import { REQUEST, TERSE, writeRequest } from '../flags/request.js';
import { counterValue } from '../flags/signer.js';
import { chosenTarget } from '../flags/target.js';
import { pathValue, withoutPin } from '../flags/values.js';
import { Exit, note, warn } from '../ui/output.js';

export default defineCommand({
  usage: 'apex',
  summary: 'replace the apex',
  examples: [
    'request apex --key apex.key --apex next.ta --new-key next.key --out apex.tau',
    'request apex --kit apex.kit --apex next.ta --new-key next.key --out recover.tau',
  ],
  flags: {
    ...REQUEST,
    ...TERSE,
    key: one('key', withoutPin, 'PKCS#8 file or PKCS#11 URI of the present apex key'),
    kit: one('file', pathValue, 'contingency kit of the present apex, if its key is lost'),
    apex: needed('file', pathValue, 'the new apex anchor'),
    newKey: one('key', withoutPin, "the new apex's private key, to show that you have it"),
    clearAnchors: toggle('remove every other anchor; a terminal is asked first'),
    clearCommunities: toggle('leave every community'),
    preset: one(
      'number',
      counterValue,
      "counter for the new apex (default: this request's number, or the clock if that is lower)",
    ),
    ...YES,
  },
  async run(flags) {
    const { key, kit, newKey, clearAnchors, clearCommunities, terse } = flags;
    if (kit !== undefined && (key ?? flags.seq ?? flags.cert[0]) !== undefined)
      throw usageError('--kit cannot be used with --key, --seq or --cert');
    const next = readOneAnchor(flags.apex, warn);
    const { anchor } = next;
    // Only the private key shows that somebody will be able to sign as the new apex.
    if (newKey === undefined) checkPlausibleApex(next);
    else if ((await readProvenKey(newKey, flags)).fingerprint !== anchor.key.fingerprint)
      throw fileError(next.source, 'the key from --new-key does not belong to this apex');
    if (!flags.yes) await confirm(anchor, newKey !== undefined, clearAnchors);
    if (!wrappedKeyOf(anchor.extensions))
      warn('the new apex has no contingency key, so losing its key would be final');
    // With no counter, whatever the new key has signed before could be replayed.
    const build = (seqNum: bigint): ApexUpdate => ({
      type: 'apexUpdate',
      clearAnchors,
      clearCommunities,
      apexSeqNum: flags.preset ?? presetFor(seqNum),
      apex: anchor.der,
    });
    if (key !== undefined) return writeRequest({ ...flags, key }, build);
    if (kit === undefined) throw usageError('give --key, or --kit if the apex key is lost');

    const { signer, secret } = await readKit(kit, flags);
    const request = { ...build(clockSeqNum()), terse, ref: { target: chosenTarget(flags), seqNum: 0n } };
    emit(
      signRequest(request, signer, { contingencySecret: secret, attributes: whyAttributes(flags.why) })
        .message,
      flags,
      0o600,
    );
    note(`signed apexUpdate with the contingency key for ${formatTarget(request.ref.target)}`);
    note(
      "the request reveals the kit's secret: deliver it to every store of the old apex, then destroy the kit",
    );
    return Exit.done;
  },
});

/** One question covers all that is at stake. */
async function confirm(apex: Anchor, isProven: boolean, clearAnchors: boolean): Promise<void> {
  if (!canAsk() || (isProven && !clearAnchors)) return;
  if (!isProven)
    warn(
      `without --new-key, nothing shows that you have the key of ${anchorLabel(apex)}. If nobody has it, the stores are lost`,
    );
  if (clearAnchors)
    warn(
      '--clear-anchors removes every root, manager and distrust record from each store that takes this request',
    );
  if (!(await promptYesNo('Go on?'))) throw refusedError('no request was written');
}
