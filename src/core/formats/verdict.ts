// What the statements in all the files, taken together, say of each key.
import type { Anchor } from '../anchor/anchor.js';
import { type Additions, anchorForCertificate, anchorForKey } from '../anchor/build.js';
import { AnchorError } from '../anchor/errors.js';
import { limitsLost } from '../anchor/merge.js';
import { groupBy } from '../common/collections.js';
import { TampHsmError } from '../common/errors.js';
import { MAX_STAPLES } from '../common/limits.js';
import { hex } from '../common/text.js';
import { ANY_NAME, narrowNames } from '../x509/name-constraints.js';
import { ANY_PURPOSE } from '../x509/extensions.js';
import { type Statement } from './entries.js';
import { readStaple, type Staple } from './stapled.js';

export interface ListVerdict {
  /** Undefined for any. */
  readonly purposes: readonly string[] | undefined;
  readonly rejected: readonly string[];
  readonly limits: Additions;
  /** Why a statement about the key cannot be honoured, which leaves it unusable. */
  readonly problem?: string;
}

const SILENCE: ListVerdict = { purposes: undefined, rejected: [], limits: {} };

/**
 * `certificates` has the handles of each offer, its key's first. A store trusts keys, so what is said of one
 * certificate holds for every other with its key.
 */
export function verdicts(
  statements: readonly Statement[],
  certificates: () => readonly (readonly string[])[],
  purpose: string | undefined,
): (key: string | undefined) => ListVerdict {
  if (statements.length === 0) return () => SILENCE;
  const byHandle = groupBy(
    statements.flatMap((statement) => statement.about.map((handle) => ({ handle, statement }))),
    ({ handle }) => handle,
  );
  const known = new Map<string | undefined, ListVerdict>();
  for (const [key, handles] of groupBy(certificates(), ([first]) => first)) {
    const said = [...new Set(handles.flat())].flatMap((handle) => byHandle.get(handle) ?? []);
    known.set(key, combine([...new Set(said.map(({ statement }) => statement))], purpose));
  }
  return (key) => known.get(key) ?? SILENCE;
}

function combine(statements: readonly Statement[], purpose: string | undefined): ListVerdict {
  const rejected = [...new Set(statements.flatMap((statement) => statement.rejected ?? []))];
  // With no purpose chosen the anchor serves all, so the earliest date binds.
  const dates = statements.flatMap(({ distrustAfter: dated }) =>
    dated && (purpose === undefined || purpose === dated.purpose) ? [dated.date] : [],
  );
  const distrustAfter = dates.toSorted((a, b) => a.getTime() - b.getTime())[0];
  const staples = new Map(
    statements.flatMap(({ stapled }) => (stapled ? [[hex(stapled), stapled] as const] : [])),
  );
  const stated: ListVerdict = { purposes: undefined, rejected, limits: { distrustAfter } };
  try {
    if (staples.size > MAX_STAPLES) throw new AnchorError(`there are more than ${MAX_STAPLES}`);
    return [...staples.values()].map(readStaple).reduce(withStaple, stated);
  } catch (error) {
    if (!(error instanceof TampHsmError)) throw error;
    return { ...stated, problem: `an extension stapled to it cannot be applied: ${error.message}` };
  }
}

function withStaple({ purposes, rejected, limits }: ListVerdict, staple: Staple): ListVerdict {
  const { names, policies, flags, pathLength } = staple.limits;
  const bothPolicies = common(limits.policies, policies);
  if (bothPolicies?.length === 0) throw new AnchorError('no policy would be left');
  return {
    purposes: commonPurposes(purposes, staple.purposes),
    rejected: [...rejected, ...staple.rejected],
    limits: {
      ...limits,
      names: limits.names ? narrowNames(limits.names, names ?? ANY_NAME) : names,
      policies: bothPolicies,
      flags: flags ? [...flags, ...(limits.flags ?? [])] : limits.flags,
      pathLength:
        pathLength === undefined ? limits.pathLength : Math.min(pathLength, limits.pathLength ?? Infinity),
    },
  };
}

type Allowed = readonly string[] | undefined;

function common(a: Allowed, b: Allowed): Allowed {
  const inB = new Set(b);
  return a && b ? a.filter((item) => inB.has(item)) : (a ?? b);
}

export function commonPurposes(a: Allowed, b: Allowed): Allowed {
  return common(a?.includes(ANY_PURPOSE) ? undefined : a, b?.includes(ANY_PURPOSE) ? undefined : b);
}

/** The anchor with the limits that the lists add. It stays a plain certificate if it has them all already. */
export function withLimits(anchor: Anchor, limits: Additions): Anchor {
  if (Object.values(limits).every((value) => value === undefined)) return anchor;
  const { certificate, name, key } = anchor;
  if (certificate && anchor.form === 'certificate') {
    const limited = anchorForCertificate(certificate, limits);
    return limitsLost(limited, anchor).length > 0 ? limited : anchor;
  }
  const lost = name ? limitsLost(anchorForKey(name, key, limits), anchor) : [];
  if (lost.length === 0) return anchor;
  throw new AnchorError(`a list limits its key (${lost.join(', ')}), and this anchor lacks that limit`);
}
