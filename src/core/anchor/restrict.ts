// Limits and sets for a root that may have some already, and one anchor for a key that several sources hold.
import { TampHsmError, usageError, type Warn } from '../common/errors.js';
import { fold } from '../common/fold.js';
import { type Anchor, anchorFromInfo, anchorLabel, parseAnchor } from './anchor.js';
import type { AnchorInfo } from './anchor-info.js';
import {
  type Additions,
  anchorForCertificate,
  anchorForKey,
  keepingUseLimits,
  wrapCertificate,
} from './build.js';
import { checkAnchor } from './check.js';
import { AnchorError } from './errors.js';
import { limitsLost, mergeAnchors, type SourcedAnchor } from './merge.js';
import { narrowAnchor } from './narrow.js';
import { inSets, isSetsTag, setWords } from './sets.js';
import { setsOf } from './trust.js';
import { useLimitExtensions } from './use-limits.js';

/** For a certificate, what `anchor` makes. Any other root keeps all the limits that it has. */
export function restricted(anchor: Anchor, additions: Additions, warn: Warn): Anchor {
  if (Object.values(additions).every((value) => value === undefined)) return anchor;
  const { form, certificate, info, key } = anchor;
  if (form === 'certificate' && certificate) return wrapCertificate(certificate, additions);
  if (!info?.certPath) throw new AnchorError('its form cannot carry limits or sets; give its certificate');
  const sets = additions.sets?.filter((set) => anchor.sets?.includes(set) ?? true);
  const own = `it names ${setWords(anchor.sets ?? [])} itself, and an entry only narrows`;
  if (sets?.length === 0) throw new AnchorError(own);
  if (sets?.length !== additions.sets?.length) warn(`${anchorLabel(anchor)} gets no further set, as ${own}`);
  const pathLength =
    additions.pathLength === undefined
      ? info.certPath.pathLength
      : Math.min(additions.pathLength, anchor.pathLength ?? Infinity);
  const limited = {
    ...info,
    certPath: { ...info.certPath, pathLength },
    extensions: new Map([...info.extensions, ...useLimitExtensions(keepingUseLimits(anchor, additions))]),
  };
  const { limits } = anchorForKey(info.certPath.name, key, additions);
  return checkAnchor(narrowAnchor(anchorFromInfo(sets ? withSets(limited, sets) : limited), limits));
}

/** A tag that names the former sets must not outlast them. */
function withSets(info: AnchorInfo, sets: readonly string[]): AnchorInfo {
  return inSets({ ...info, language: isSetsTag(info.language) ? undefined : info.language }, sets);
}

function movedTo(anchor: Anchor, sets: readonly string[]): Anchor {
  const { info, form, certificate } = anchor;
  if (setsOf(anchor).join() === sets.join()) return anchor;
  if (info) return checkAnchor(anchorFromInfo(withSets(info, sets)));
  if (form === 'certificate' && certificate) return anchorForCertificate(certificate, { sets });
  throw new AnchorError('its form cannot carry sets; give its certificate');
}

/** The anchors are for one key. Their order does not change the result. */
export function inSetsOfAll(same: readonly SourcedAnchor[], warn: Warn): SourcedAnchor {
  const sets = [...new Set(same.flatMap(({ anchor }) => setsOf(anchor)))].toSorted();
  const moved = same.map(({ anchor, source }) => {
    try {
      return { anchor: movedTo(anchor, sets), source };
    } catch (error) {
      if (!(error instanceof TampHsmError)) throw error;
      throw usageError(
        `${same.map((each) => each.source).join(' and ')}: ${anchorLabel(anchor)}: ${error.message}`,
      );
    }
  });
  const bare = moved.flatMap(({ anchor: { certificate }, source }) =>
    certificate ? { anchor: parseAnchor(certificate.der), source } : [],
  );
  const { kept, notices } = mergeAnchors(bare, new Date());
  const rank = ({ anchor }: SourcedAnchor): string =>
    `${kept[0] && anchor.certificate?.der.equals(kept[0].anchor.der) ? 0 : 1} ${anchor.form} ${anchor.hash}`;
  const chosen = moved.reduce((a, b) => (rank(b) < rank(a) ? b : a));
  for (const other of moved) {
    const lost = new Set([
      ...limitsLost(other.anchor, chosen.anchor),
      ...limitsLost(chosen.anchor, other.anchor),
    ]);
    const [first, second] = moved.filter((each) => each === other || each === chosen);
    if (lost.size > 0)
      throw usageError(
        `${first?.source} and ${second?.source} give different limits (${[...lost].join(', ')}) to one key, ${anchorLabel(chosen.anchor)}`,
        'a store holds one anchor for a key, so give both the same limits, or leave it out of one with `except`',
      );
  }
  fold(notices).forEach((text) => warn(text));
  return { anchor: chosen.anchor, source: [...new Set(same.map(({ source }) => source))].join(' and ') };
}
