import type { Anchor } from '../anchor/anchor.js';
import { groupBy, memoize, uniqueBy } from '../common/collections.js';
import { MAX_PATH_LENGTH } from '../common/limits.js';
import { DerError } from '../der/read.js';
import { Unsupported } from '../x509/algorithm.js';
import type { Certificate } from '../x509/certificate.js';
import { authorityKeyIdentifier } from '../x509/extensions.js';
import { formatName } from '../x509/name-string.js';
import { PathContext, type PathOptions } from './context.js';
import { type PathRule, Violation } from './failure.js';
import { extendPath, finishPath, type PathState, startPath, type ValidPath } from './validate.js';

export interface PathFailure {
  readonly certificate: Certificate;
  readonly rule: PathRule;
  readonly reason: string;
  readonly unsupported?: Unsupported;
}

export interface PathQuery extends PathOptions {
  /** A path to any of these will do. */
  readonly targets: readonly [Certificate, ...Certificate[]];
  /** In any order. */
  readonly candidates: readonly Certificate[];
  readonly anchors: readonly Anchor[];
}

const anchorsByName = memoize((anchors: readonly Anchor[]) =>
  groupBy(anchors, ({ name }) => name?.canonical),
);

/**
 * Yields the valid paths, shortest first, and then returns why there are no more. The search runs from the anchors
 * down, so a forged certificate is dropped at its first link, and no key is used before a path has vouched for it.
 */
export function* validPaths(query: PathQuery): Generator<ValidPath, PathFailure> {
  const context = new PathContext(query);
  const relevant = possibleIssuers(query.targets, query.candidates);
  const issuedBy = groupBy(relevant, ({ issuer }) => issuer.canonical);
  const targetsOf = groupBy(query.targets, ({ issuer }) => issuer.canonical);
  const failures: PathFailure[] = [];
  const attempt = <T>(certificate: Certificate, step: () => T): T[] => {
    try {
      context.budget.spend('steps');
      return [step()];
    } catch (error) {
      failures.push(toFailure(certificate, error));
      return [];
    }
  };

  function* descendFrom(roots: readonly Root[]): Generator<ValidPath> {
    let level: PathState[] = roots.flatMap(({ anchor, issued }) =>
      attempt(issued, () => startPath(anchor, issued.issuer, context)),
    );
    for (let length = 1; level.length > 0; length++) {
      for (const state of level) {
        for (const target of targetsOf.get(state.issuer.name.canonical) ?? []) {
          yield* attempt(target, () => finishPath(state, target, context));
        }
      }
      level = level.flatMap((state) =>
        (issuedBy.get(state.issuer.name.canonical) ?? []).flatMap((certificate) => {
          if (failures.at(-1)?.rule === 'budget' || closesLoop(state, certificate)) return [];
          return attempt(certificate, () => {
            const extended = extendPath(state, certificate, context);
            if (length < MAX_PATH_LENGTH) return extended;
            throw new Violation(
              'pathLength',
              `the path would have more than ${MAX_PATH_LENGTH} certificates`,
            );
          });
        }),
      );
    }
  }
  for (const roots of rootsOf([...query.targets, ...relevant], query.anchors)) yield* descendFrom(roots);
  return mostTelling(failures) ?? deadEnd(query.targets[0], relevant);
}

export function findPath(query: PathQuery): ValidPath | PathFailure {
  return validPaths(query).next().value;
}

export function describeFailure({ certificate, rule, reason }: PathFailure): string {
  return `${formatName(certificate.subject) || 'a certificate without a subject'}: ${reason} (${rule})`;
}

/** The candidates whose names chain down to a target, nearest first. */
function possibleIssuers(targets: readonly Certificate[], candidates: readonly Certificate[]): Certificate[] {
  const bySubject = groupBy(
    uniqueBy(candidates, ({ der }) => der.toString('latin1')),
    ({ subject }) => subject.canonical,
  );
  const names = new Set(targets.map(({ issuer }) => issuer.canonical));
  const found: Certificate[] = [];
  for (const name of names) {
    for (const certificate of bySubject.get(name) ?? []) {
      found.push(certificate);
      names.add(certificate.issuer.canonical);
    }
  }
  return found;
}

/** An anchor, and a certificate that names it as its issuer. */
interface Root {
  readonly anchor: Anchor;
  readonly issued: Certificate;
}

/** Thousands of anchors can share a name, so those that a key id points to get the budget before the others. */
function rootsOf(
  certificates: readonly Certificate[],
  anchors: readonly Anchor[],
): [hinted: Root[], others: Root[]] {
  const byName = anchorsByName(anchors);
  const pairs = certificates.flatMap((issued) => {
    const hint = authorityKeyIdentifier(issued.extensions);
    return (byName.get(issued.issuer.canonical) ?? []).map((anchor) => ({
      anchor,
      issued,
      hinted: hint?.equals(anchor.keyId),
    }));
  });
  const roots = uniqueBy([...pairs.filter(({ hinted }) => hinted), ...pairs], ({ anchor }) => anchor.hash);
  return [roots.filter(({ hinted }) => hinted), roots.filter(({ hinted }) => !hinted)];
}

/** RFC 4158 §2.4.2: no name and key twice. */
function closesLoop({ issuers }: PathState, { subject, key }: Certificate): boolean {
  return issuers.some((issuer) => issuer.key.fingerprint === key.fingerprint && issuer.name.equals(subject));
}

function toFailure(certificate: Certificate, error: unknown): PathFailure {
  if (error instanceof Violation) return { certificate, rule: error.rule, reason: error.message };
  if (error instanceof Unsupported)
    return { certificate, rule: 'algorithm', reason: error.message, unsupported: error };
  if (error instanceof DerError) return { certificate, rule: 'malformed', reason: error.message };
  throw error;
}

/** A bad signature mostly means a wrong turn, so any other failure says more, and a later one got further. */
function mostTelling(failures: readonly PathFailure[]): PathFailure | undefined {
  return (
    failures.find(({ rule }) => rule === 'budget') ??
    failures.find(({ rule }) => rule === 'revoked') ??
    failures.findLast(({ rule }) => rule !== 'signature') ??
    failures.at(-1)
  );
}

function deadEnd(target: Certificate, relevant: readonly Certificate[]): PathFailure {
  const certificate = relevant.at(-1) ?? target;
  return {
    certificate,
    rule: 'noPath',
    reason: `no path leads from an anchor to its issuer, ${formatName(certificate.issuer)}`,
  };
}
