// What stores will refuse of a publication, as far as the feed's own requests show.
import { type Anchor, anchorLabel, parseAnchor } from '../anchor/anchor.js';
import { distrustRecord, liftedBy } from '../anchor/distrust-record.js';
import { describeTally } from '../client/advice.js';
import { Approvable } from '../client/approving.js';
import { unlessFaulty } from '../common/errors.js';
import { approvalsOf } from '../explain/anchor.js';
import type { Remarked } from '../explain/report.js';
import { byReason } from '../exports/outlook.js';
import { authorityOf, objection } from '../fleet/authority.js';
import { verifies } from '../message/envelope.js';
import { keyOf } from '../processor/known.js';
import type { Feed } from '../message/feed.js';
import { subordinate } from '../processor/subordination.js';
import { Ext } from '../x509/extensions.js';
import type { PublicKey } from '../x509/public-key.js';
import { verifyOnHost } from '../x509/signature.js';
import { type Carried, readCarried, withdraws } from './carried.js';

/** The apex and the managers that the carried requests install, by key. */
class Known {
  apex: Anchor | undefined;
  readonly signers = new Map<string, Anchor>();
  readonly distrusted = new Set<string>();

  signerOf({ signature }: Carried): Anchor | undefined {
    return [...this.signers.values()].find(
      ({ keyId, key }) =>
        keyId.equals(signature.keyId) && unlessFaulty(() => verifies(signature, key, verifyOnHost)),
    );
  }

  apply({ request }: Carried): void {
    if (request.type === 'apexUpdate') {
      if (request.clearAnchors) this.signers.clear();
      this.signers.delete(this.apex?.key.fingerprint ?? '');
      this.apex = unlessFaulty(() => parseAnchor(request.apex));
      if (this.apex) this.signers.set(this.apex.key.fingerprint, this.apex);
    }
    for (const entry of request.type === 'update' ? request.entries : []) {
      const added = entry.action === 'add' && unlessFaulty(() => parseAnchor(entry.anchor));
      if (added && added.distrust) this.distrusted.add(added.key.identity);
      else if (entry.action === 'change' && liftedBy(entry.change))
        this.distrusted.delete(keyOf(entry)?.identity ?? '');
      else if (added && added.content) this.signers.set(added.key.fingerprint, added);
      else if (entry.action === 'remove') this.signers.delete(entry.key.fingerprint);
    }
  }
}

/** What the feed's own update still lacks, if its requests show its signer's rule. */
export function missingApprovals(feed: Feed): string | undefined {
  const known = new Known();
  feed.carried.map(readCarried).forEach((item) => known.apply(item));
  return shortfall(feed.last, known.signers.get(feed.publisher.fingerprint));
}

function shortfall(message: Buffer, anchor: Anchor | undefined): string | undefined {
  const tally = anchor && unlessFaulty(() => new Approvable(message, anchor).tally(anchor));
  return tally && tally.approved.length < tally.needed ? describeTally(tally) : undefined;
}

export function foresee(
  carried: readonly Carried[],
  publisher: PublicKey,
  { roots, suspects }: { readonly roots: readonly Anchor[]; readonly suspects: readonly Anchor[] },
): Remarked {
  const [known, warnings]: [Known, string[]] = [new Known(), []];
  carried.forEach((item, index) => {
    const missing = shortfall(item.message, known.signerOf(item));
    if (missing)
      warnings.push(
        `stores will take none of this feed while request ${index + 1} lacks approvals: ${missing}. Give it to --request again once it has them, or to --drop-request`,
      );
    known.apply(item);
  });
  const own = known.signers.get(publisher.fingerprint);
  if (!own && withdraws(carried, publisher))
    warnings.push(
      "a carried request removes the publisher's own key, so stores will refuse this publication",
    );
  for (const root of roots.filter(({ key }) => known.distrusted.has(key.identity)))
    warnings.push(
      `a carried request distrusts ${anchorLabel(root)}, so stores will refuse that root: take it out of the files`,
    );
  for (const suspect of suspects) {
    const isApex =
      suspect.extensions.has(Ext.contingencyKey) || suspect.key.identity === known.apex?.key.identity;
    const hasSigned = carried.some(({ signature }) =>
      unlessFaulty(() => verifies(signature, suspect.key, verifyOnHost)),
    );
    if (isApex || hasSigned || suspect.key.identity === publisher.identity)
      warnings.push(
        `${anchorLabel(suspect)} ${isApex ? 'is an apex' : 'signs for this feed'}, and stores refuse to distrust their apex; replace one with \`request apex\``,
      );
  }
  const authority =
    own && own !== known.apex ? authorityOf({ anchors: [own], apex: undefined }, publisher) : undefined;
  const refused = (
    authority ? [...roots, ...suspects.map((suspect) => distrustRecord(suspect, new Date()))] : []
  ).flatMap((anchor) => {
    const reason = objection(() => subordinate(anchor, authority));
    return reason ? { anchor, reason: `stores will refuse an entry, as ${reason}` } : [];
  });
  return {
    warnings: [...warnings, ...byReason(refused)],
    notes: own?.approvalRule ? [`stores wait until it has ${approvalsOf(own)}`] : [],
  };
}
