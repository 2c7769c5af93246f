// From what the files say to the anchors that they trust. Nothing here trusts more than a file does.
import { type Anchor, anchorLabel, parseAnchor } from '../anchor/anchor.js';
import { checkAnchor } from '../anchor/check.js';
import { doubtsAbout, mergeAnchors, type SourcedAnchor } from '../anchor/merge.js';
import { purposeName } from '../anchor/use-limits.js';
import { sha256Hex } from '../common/bytes.js';
import { TampHsmError } from '../common/errors.js';
import type { Notice, NoticeKind } from '../common/fold.js';
import { MAX_LIST_ITEMS } from '../common/limits.js';
import { ANY_PURPOSE } from '../x509/extensions.js';
import { subjectOf } from './certificate-fields.js';
import { type ListEntry, type Offer, refusal, type Remark, within } from './entries.js';
import { certificateHandles, keyHandle, serialHandle } from './handles.js';
import { isPlaceholder } from './placeholder.js';
import { commonPurposes, type ListVerdict, verdicts, withLimits } from './verdict.js';

export interface ReadFile {
  readonly source: string;
  readonly entries: readonly ListEntry[];
  /** The full path of the file or folder that it is one list with. */
  readonly list?: string;
}

export interface ListChoice {
  /** Of a list that says what each root is trusted for, take those trusted for this extended key usage. */
  readonly purpose?: string;
  /** The anchor is to sign messages, so it need not be a CA. */
  readonly anyRole?: boolean;
  /** The caller asks for `doubtsAbout` itself, of the few anchors that it shows. Each costs a signature. */
  readonly withoutDoubts?: boolean;
}

/** `anchor` is there if it decodes, and only a store's rules refuse it. */
export interface Fault {
  readonly source: string;
  /** Begins with the file's name. */
  readonly message: string;
  readonly problem: string;
  readonly anchor?: Anchor;
}

export interface ListSelection {
  readonly anchors: SourcedAnchor[];
  /** What cannot be read, and anchors of one key between which no choice is safe. */
  readonly faults: Fault[];
  /** Roots that are trusted for some purposes only, when none was chosen. */
  readonly widened: SourcedAnchor[];
  /** The purposes that the files trust any root for. */
  readonly purposes: Set<string>;
  readonly notices: Notice[];
}

const REMARKS: Readonly<Record<Remark, NoticeKind>> = {
  distrusted: { one: 'is distrusted, and left out', many: 'distrusted entries are left out' },
  untrusted: { one: 'is not trusted as a root, and left out', many: 'untrusted entries are left out' },
  privateKey: {
    one: 'holds a private or secret key, and is left out',
    many: 'private or secret keys are left out',
  },
  ownChain: {
    one: "belongs to a private key's own chain, and is left out",
    many: "entries belong to a private key's own chain, and are left out",
  },
  notRoot: {
    one: 'is not marked as a root, and left out',
    many: 'entries are not marked as roots, and left out',
  },
  unmarked: {
    one: 'marks no entry as trusted and holds no key, so all its certificates are taken',
    many: 'keystores mark no entry as trusted and hold no key, so all their certificates are taken',
  },
  placeholder: {
    one: 'is the placeholder of an export that has no anchor',
    many: 'placeholders stand for exports that have no anchor',
  },
  crl: {
    one: 'is a CRL, which a store does not keep; give it to `verify --crl`',
    many: 'CRLs are left out, as a store keeps none; give them to `verify --crl`',
  },
  pointer: {
    one: 'holds no certificate, and any roots that it points to are not read',
    many: 'other sources hold no certificate, and any roots that they point to are not read',
    namesAll: true,
  },
  otherDate: {
    one: "is earlier than the certificate's own end, and the anchor does not keep it",
    many: "dates are earlier than their certificates' own ends, and the anchors do not keep them",
  },
  unknownName: {
    one: 'is a name that this release does not know, and the certificates under it are trusted; in a trust file, `field` chooses them outright',
    many: 'names are not known to this release, and the certificates under them are trusted',
    namesAll: true,
  },
  unknownAttribute: {
    one: 'is an attribute that this release does not know',
    many: 'attributes are not known to this release',
    namesAll: true,
  },
};
const TRUSTED_ELSEWHERE: NoticeKind = {
  one: 'is not trusted by this entry, but another brings its key in',
  many: 'entries are not trusted, but others bring their keys in',
};
const OVERRULED: NoticeKind = {
  one: 'is left out, as a list distrusts it or its key',
  many: 'certificates are left out, as a list distrusts them or their keys',
  namesAll: true,
};
const ALL_USES: NoticeKind = {
  one: 'is a TRUSTED CERTIFICATE that names the uses it is trusted for; as no purpose is chosen, it is trusted for all',
  many: 'TRUSTED CERTIFICATEs name the uses they are trusted for; as no purpose is chosen, they are trusted for all',
};

/** An offer, decoded if that can be done. */
interface Candidate extends Offer {
  readonly source: string;
  readonly anchor: Anchor | undefined;
  readonly problem: string | undefined;
}

export function selectAnchors(
  files: readonly ReadFile[],
  { purpose, anyRole, withoutDoubts }: ListChoice,
  now: Date,
): ListSelection {
  const { candidates, faults, notices } = decodeEntries(files);
  const statements = files.flatMap(({ entries }) => entries.filter((entry) => entry.kind === 'statement'));
  const verdictOn = verdicts(statements, () => candidates.map(handlesOf), purpose);
  const selection: ListSelection = {
    anchors: [],
    faults,
    widened: [],
    purposes: new Set(),
    notices,
  };
  const otherPurpose: NoticeKind = {
    one: `is not trusted for ${purposeName(purpose ?? '')}, and left out`,
    many: `entries are not trusted for ${purposeName(purpose ?? '')}, and left out`,
  };

  const idle = new Map<Notice, string | undefined>();
  const trusted = candidates.flatMap((candidate) => {
    const { source, anchor } = candidate;
    const verdict = verdictOn(anchor ? keyHandle(anchor.key) : handlesOf(candidate)[0]);
    const purposes = commonPurposes(candidate.purposes, verdict.purposes);
    purposes?.forEach((id) => selection.purposes.add(id));
    const note = (topic: NoticeKind): [] => {
      const notice = { topic, source, subject: nameOf(candidate) };
      notices.push(notice);
      if (topic === REMARKS.untrusted) idle.set(notice, anchor?.key.fingerprint);
      return [];
    };
    if (isRejected(verdict, purpose))
      return note(candidate.purposes?.length === 0 ? REMARKS.distrusted : OVERRULED);
    if (purposes?.length === 0) return note(REMARKS.untrusted);
    if (purpose !== undefined && purposes && !purposes.includes(purpose)) return note(otherPurpose);
    const limited = usable(candidate, verdict, faults);
    if (!anchor || !limited) return [];
    if (purpose === undefined && (purposes || verdict.rejected.length > 0)) {
      if (candidate.tolerated && !verdict.purposes && verdict.rejected.length === 0) note(ALL_USES);
      else selection.widened.push({ anchor, source });
    }
    return [{ anchor, source, limited }];
  });

  // A list's limits go by key, so rivals are compared without them.
  const merged = mergeAnchors(trusted, now);
  const kept = new Set<string | undefined>(merged.kept.map(({ anchor }) => anchor.key.fingerprint));
  const conflicts = merged.conflicts.flatMap(({ rivals, problem }) =>
    rivals.map(({ limited, source }) => ({ message: problem, source, problem, anchor: limited })),
  );
  return {
    ...selection,
    anchors: merged.kept.map(({ limited, source }) => ({ anchor: limited, source })),
    faults: [...faults, ...conflicts],
    notices: [
      ...notices.map((notice) =>
        kept.has(idle.get(notice)) ? { ...notice, topic: TRUSTED_ELSEWHERE } : notice,
      ),
      ...merged.notices,
      ...(withoutDoubts ? [] : merged.kept).flatMap((each) => doubtsAbout(each, now, !anyRole)),
    ],
  };
}

/** Every anchor that decodes, whatever is said of it. */
export function everyAnchor(
  files: readonly ReadFile[],
): Pick<ListSelection, 'anchors' | 'faults' | 'notices'> {
  const { candidates, faults, notices } = decodeEntries(files);
  const anchors = candidates.flatMap((candidate) => {
    const { anchor, source, problem = '' } = candidate;
    if (!anchor) faults.push(faultIn(candidate, problem));
    return anchor ? [{ anchor, source }] : [];
  });
  return { anchors, faults, notices };
}

function decodeEntries(files: readonly ReadFile[]): {
  candidates: Candidate[];
  faults: Fault[];
  notices: Notice[];
} {
  const offers: (Offer & { source: string })[] = [];
  const faults: Fault[] = [];
  const notices: Notice[] = [];
  // A system's folder has each root three times: in a file, behind a link and in the bundle.
  const seen = new Set<string>();
  for (const { source, entries } of files) {
    const remark = (about: Remark, place: string): unknown =>
      notices.push({ topic: REMARKS[about], source, subject: place || 'it' });
    for (const entry of entries) {
      if (entry.kind === 'remark') remark(entry.remark, entry.place);
      if (entry.kind === 'unreadable') faults.push(fault(source, entry.place, entry.problem));
      if (entry.kind !== 'offer') continue;
      const identity = `${sha256Hex(entry.der)} ${entry.purposes?.join() ?? 'any'} ${entry.tolerated ?? false}`;
      if (isPlaceholder(entry.der)) remark('placeholder', entry.place);
      else if (!seen.has(identity)) offers.push({ ...entry, source });
      seen.add(identity);
    }
  }
  if (offers.length > MAX_LIST_ITEMS)
    throw refusal(`the files have more than ${MAX_LIST_ITEMS} different entries, the limit for one command`);
  return { candidates: offers.map((offer) => ({ ...offer, ...decode(offer.der) })), faults, notices };
}

function decode(der: Buffer): Pick<Candidate, 'anchor' | 'problem'> {
  try {
    return { anchor: parseAnchor(der), problem: undefined };
  } catch (error) {
    if (!(error instanceof TampHsmError)) throw error;
    return { anchor: undefined, problem: error.message };
  }
}

function handlesOf({ anchor, der }: Candidate): string[] {
  if (!anchor) return certificateHandles(der);
  const { key, tbs } = anchor;
  return [keyHandle(key), ...(tbs ? [serialHandle(tbs.issuer.der, tbs.serialNumber)] : [])];
}

function isRejected({ rejected }: ListVerdict, purpose: string | undefined): boolean {
  return rejected.some((id) => id === ANY_PURPOSE || id === purpose || purpose === ANY_PURPOSE);
}

/** The anchor as a store would get it, or undefined once its fault is recorded. */
function usable(candidate: Candidate, verdict: ListVerdict, faults: Fault[]): Anchor | undefined {
  const { anchor } = candidate;
  let problem = candidate.problem ?? verdict.problem;
  try {
    if (anchor && problem === undefined) return withLimits(checkAnchor(anchor), verdict.limits);
  } catch (error) {
    if (!(error instanceof TampHsmError)) throw error;
    problem = error.message;
  }
  faults.push(faultIn(candidate, problem ?? ''));
  return undefined;
}

function nameOf({ place, der, anchor }: Candidate): string {
  return within(place, anchor ? anchorLabel(anchor) : (subjectOf(der) ?? ''));
}

function faultIn(candidate: Candidate, problem: string): Fault {
  return { ...fault(candidate.source, nameOf(candidate), problem), anchor: candidate.anchor };
}

function fault(source: string, place: string, problem: string): Fault {
  return { source, problem, message: [source, place, problem].filter(Boolean).join(': ') };
}
