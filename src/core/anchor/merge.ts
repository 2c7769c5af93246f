// A store holds one anchor for each key (RFC 5934 §1.2), and files often hold more.
import { EMPTY } from '../common/bytes.js';
import { groupBy, memoize, uniqueBy } from '../common/collections.js';
import type { Notice, NoticeKind } from '../common/fold.js';
import { OwnExt } from '../common/own-oids.js';
import { dayOf, hex, isoTime } from '../common/text.js';
import { DerError, ifDecodable, splitDer } from '../der/read.js';
import { Unsupported } from '../x509/algorithm.js';
import { type Certificate, isSelfIssued, keyIdOf } from '../x509/certificate.js';
import {
  ANY_PURPOSE,
  authorityKeyIdentifier,
  basicConstraints,
  Ext,
  extendedKeyUsage,
  mayIssue,
  unknownCritical,
} from '../x509/extensions.js';
import { isSignedOnHost, whyUnusableInPaths } from '../x509/host-signature.js';
import { describeUnreadable, unreadableSubtrees } from '../x509/name-constraints.js';
import { formatName } from '../x509/name-string.js';
import { type Anchor, anchorLabel } from './anchor.js';
import { narrowing } from './limits.js';
import { setsOf } from './trust.js';

export interface SourcedAnchor {
  readonly anchor: Anchor;
  /** The file that it came from. */
  readonly source: string;
}

interface Merged<T> {
  readonly kept: T[];
  /** Anchors of one key between which no choice is safe. None of them is kept. */
  readonly conflicts: { readonly rivals: readonly T[]; readonly problem: string }[];
  readonly notices: Notice[];
}

const TOPICS = {
  shared: {
    one: 'shares its key with another certificate, and is used',
    many: 'certificates share their key with another, and are used',
    namesAll: true,
  },
  notSelfSigned: { one: 'is not self-signed', many: 'certificates are not self-signed' },
  expired: { one: 'expired', many: 'certificates have expired' },
  early: { one: 'is not valid', many: 'certificates are not valid yet' },
  notCa: { one: 'is not a CA certificate', many: 'certificates are not CA certificates' },
  unusable: {
    one: 'has a key that `verify` cannot use',
    many: 'anchors have a key that `verify` cannot use',
  },
  barred: {
    one: 'has a name constraint that cannot be read, which bars every name of its form',
    many: 'anchors have a name constraint that cannot be read, which bars every name of its form',
  },
} satisfies Record<string, NoticeKind>;
const COMPARED_EXTENSIONS = [...Object.values(Ext), OwnExt.purposes, OwnExt.distrustAfter, OwnExt.sets];

export function mergeAnchors<T extends SourcedAnchor>(found: readonly T[], now: Date): Merged<T> {
  const merged: Merged<T> = { kept: [], conflicts: [], notices: [] };
  const distinct = uniqueBy(found, ({ anchor }) => anchor.hash);
  for (const rivals of groupBy(distinct, ({ anchor }) => anchor.key.fingerprint).values()) {
    const winner = rivals.reduce((a, b) => (preference(a.anchor, b.anchor, now) > 0 ? a : b));
    const dropped = rivals.filter((rival) => rival !== winner);
    const problem = dropped.map((rival) => whyNotDropped(rival, winner)).find(Boolean);
    if (problem) {
      merged.conflicts.push({ rivals, problem });
      continue;
    }
    merged.kept.push(winner);
    if (dropped.length === 0) continue;
    const others = dropped.map(
      ({ anchor, source }) => inFull(anchor) + (source === winner.source ? '' : ` in ${source}`),
    );
    merged.notices.push({
      topic: TOPICS.shared,
      source: winner.source,
      subject: inFull(winner.anchor),
      detail: `in place of ${others.join(' and ')}`,
    });
  }
  return merged;
}

/** Positive if `a` is the better: valid now, then self-signed, then the later to expire. */
function preference({ certificate: a }: Anchor, { certificate: b }: Anchor, now: Date): number {
  if (!a || !b) return 0;
  const by = (test: (certificate: Certificate) => boolean): number => Number(test(a)) - Number(test(b));
  return (
    by(({ notBefore, notAfter }) => notBefore <= now && now <= notAfter) ||
    by(isSelfSigned) ||
    a.notAfter.getTime() - b.notAfter.getTime() ||
    a.der.compare(b.der)
  );
}

function whyNotDropped(rival: SourcedAnchor, winner: SourcedAnchor): string | undefined {
  const [dropped, kept] = [rival.anchor, winner.anchor];
  if (dropped.form !== 'certificate' || kept.form !== 'certificate')
    return `${rival.source} and ${winner.source} hold different anchors for one key, ${anchorLabel(dropped)} and ${anchorLabel(kept)}; keep only one`;
  const lost = limitsLost(dropped, kept);
  if (lost.length === 0) return undefined;
  return `${rival.source}: ${inFull(dropped)} has a limit (${lost.join(', ')}) that ${inFull(kept)} in ${winner.source} lacks, and both have one key; keep only one`;
}

/** The limits of `dropped` that would no longer bind if `kept` stood for it. */
export function limitsLost(dropped: Anchor, kept: Anchor): string[] {
  const wider = (own?: readonly string[], bound?: readonly string[]): boolean =>
    bound !== undefined && !bound.includes(ANY_PURPOSE) && !own?.every((purpose) => bound.includes(purpose));
  const [keptUsage, droppedUsage] = [kept, dropped].map(({ extensions }) =>
    extensions.has(Ext.extendedKeyUsage)
      ? (ifDecodable(() => extendedKeyUsage(extensions)) ?? [])
      : undefined,
  );
  const differs = (type: string): boolean => {
    const [own, other] = [kept.extensions.get(type), dropped.extensions.get(type)];
    return !own || !other?.value.equals(own.value);
  };
  const matched = [...dropped.extensions.keys()].filter((type) => !differs(type));
  const narrowed = narrowing(kept.limits, dropped.limits);
  const lost = {
    'name constraints': narrowed.names,
    policies: narrowed.policies,
    'policy flags': narrowed.flags,
    'path length': (dropped.pathLength ?? Infinity) < (kept.pathLength ?? Infinity),
    purposes: wider(kept.purposes, dropped.purposes) || wider(keptUsage, droppedUsage),
    'distrust date':
      (dropped.distrustAfter?.getTime() ?? Infinity) < (kept.distrustAfter?.getTime() ?? Infinity),
    sets: setsOf(kept).join() !== setsOf(dropped).join(),
    'may not issue certificates': mayIssue(kept.extensions) && !mayIssue(dropped.extensions),
    'what it may sign': kept.content && differs(Ext.contentConstraints),
    'a critical extension': unknownCritical(
      dropped.extensions,
      new Set([...COMPARED_EXTENSIONS, ...matched]),
    ),
  };
  return Object.entries(lost).flatMap(([limit, isLost]) => (isLost ? [limit] : []));
}

/** Certificates of one key often differ in nothing that `anchorLabel` shows. */
function inFull(anchor: Anchor): string {
  const { certificate } = anchor;
  if (!certificate) return anchorLabel(anchor);
  const issuer = isSelfIssued(certificate) ? '' : `, issued by ${formatName(certificate.issuer)}`;
  const serial = splitDer(certificate.serialNumber).body;
  return `${anchorLabel(anchor)} [serial ${hex(serial)}, ${dayOf(certificate.notBefore)} to ${dayOf(certificate.notAfter)}${issuer}]`;
}

/** What an operator would want to know of an anchor that is taken all the same. */
export function doubtsAbout({ anchor, source }: SourcedAnchor, now: Date, mustBeCa: boolean): Notice[] {
  const { certificate, tbs, extensions } = anchor;
  const notices: Notice[] = [];
  const note = (topic: NoticeKind, detail?: string): unknown =>
    notices.push({ topic, source, subject: anchorLabel(anchor), detail });
  if (certificate && !isSelfSigned(certificate)) note(TOPICS.notSelfSigned);
  if (tbs && tbs.notAfter < now) note(TOPICS.expired, `on ${isoTime(tbs.notAfter)}`);
  else if (tbs && now < tbs.notBefore) note(TOPICS.early, `until ${isoTime(tbs.notBefore)}`);
  const signsMessages = anchor.content !== undefined || extensions.has(Ext.contingencyKey);
  if (mustBeCa && !signsMessages && tbs?.version === 3 && !basicConstraints(extensions)?.ca)
    note(TOPICS.notCa);
  const unusable = whyUnusableInPaths(anchor.key);
  if (unusable) note(TOPICS.unusable, `(${unusable})`);
  const [barring] = unreadableSubtrees(anchor.limits.names);
  if (barring) note(TOPICS.barred, `(${describeUnreadable(barring)})`);
  return notices;
}

const isSelfSigned = memoize((certificate: Certificate): boolean => {
  try {
    return isSelfIssued(certificate) && isSignedOnHost(certificate.signed, certificate.key);
  } catch (error) {
    if (!(error instanceof Unsupported || error instanceof DerError)) throw error;
    // Old roots sign themselves with SHA-1. Trust in an anchor never rests on that signature.
    const keyId = ifDecodable(() => keyIdOf(certificate)) ?? EMPTY;
    return authorityKeyIdentifier(certificate.extensions)?.equals(keyId) ?? true;
  }
});
