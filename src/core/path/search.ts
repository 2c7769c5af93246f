import type { Anchor } from '../anchor/anchor.js';
import type { Trust } from '../anchor/trust.js';
import { groupBy, memoize, uniqueBy } from '../common/collections.js';
import { MAX_PATH_LENGTH } from '../common/limits.js';
import { DerError } from '../der/read.js';
import { Unsupported } from '../x509/algorithm.js';
import { type Certificate, isSelfIssued } from '../x509/certificate.js';
import { authorityKeyIdentifier } from '../x509/extensions.js';
import { formatName } from '../x509/name-string.js';
import { PathContext, type ValidationOptions } from './context.js';
import { type PathRule, Violation } from './failure.js';
import type { Use } from './use.js';
import { extendPath, finishPath, type PathState, pinnedPath, startPath, type ValidPath } from './validate.js';

export interface PathFailure {
  readonly certificate: Certificate;
  readonly rule: PathRule;
  readonly reason: string;
  readonly unsupported?: Unsupported;
}

export interface PathQuery extends ValidationOptions {
  /** A path to any of these will do. */
  readonly targets: readonly [Certificate, ...Certificate[]];
}

type AnchorIndex = ReadonlyMap<string | undefined, readonly Anchor[]>;

const anchorsByName = memoize((roots: readonly Anchor[]): AnchorIndex =>
  groupBy(roots, ({ name }) => name?.canonical),
);

/**
 * Yields the valid paths, shortest first, and then returns why there are no more. The search runs from the anchors
 * down, so a forged certificate is dropped at its first link, and no key is used before a path has vouched for it.
 */
export function validPaths(query: PathQuery): Generator<ValidPath, PathFailure> {
  return search(
    query.targets,
    anchorsByName(query.trust.roots),
    query.use,
    new PathContext(query, signerPaths),
  );
}

export function findPath(query: PathQuery): ValidPath | PathFailure {
  return validPaths(query).next().value;
}

export function describeFailure({ certificate, rule, reason }: PathFailure): string {
  return `${formatName(certificate.subject) || 'a certificate without a subject'}: ${reason} (${rule})`;
}

/** RFC 5280 §6.3.3(f): the path of a CRL's signer starts at the same anchor. */
function* signerPaths(
  signer: Certificate,
  anchor: Anchor,
  context: PathContext,
): Generator<readonly Certificate[]> {
  const paths = search([signer], new Map([[anchor.name?.canonical, [anchor]]]), undefined, context);
  let next = paths.next();
  for (; !next.done; next = paths.next()) yield next.value.certificates;
  // Giving up is not finding that a CRL is forged.
  if (next.value.rule === 'budget') throw new Violation('budget', next.value.reason);
}

function* search(
  targets: PathQuery['targets'],
  anchors: AnchorIndex,
  use: Use | undefined,
  context: PathContext,
): Generator<ValidPath, PathFailure> {
  const failures: PathFailure[] = [];
  const attempt = <T>(certificate: Certificate, step: () => T): T | undefined => {
    if (failures.at(-1)?.rule === 'budget') return undefined;
    try {
      context.budget.spend('steps');
      return step();
    } catch (error) {
      failures.push(toFailure(certificate, error));
      return undefined;
    }
  };

  const [first] = targets;
  for (const anchor of anchors.get(first.issuer.canonical) ?? []) {
    if (!use || !anchor.certificate?.der.equals(first.der) || !isSelfIssued(first)) continue;
    const path = attempt(first, () => pinnedPath(anchor, first, use, context));
    if (path) yield path;
  }
  const pinFailure = failures.at(-1);

  const relevant = possibleIssuers(targets, context);
  const issuedBy = groupBy(relevant, ({ issuer }) => issuer.canonical);
  for (const roots of rootsOf([...targets, ...relevant], anchors)) {
    let level: PathState[] = [];
    for (const { anchor, issued } of roots) {
      const state = attempt(issued, () => startPath(anchor, issued.issuer, use, context));
      if (state) level.push(state);
    }
    while (level.length > 0) {
      for (const state of level) {
        for (const target of targets) {
          if (target.issuer.canonical !== state.issuer.name.canonical) continue;
          const path = attempt(target, () => finishPath(state, target, context));
          if (path) yield path;
        }
      }
      const next: PathState[] = [];
      for (const state of level) {
        for (const certificate of issuedBy.get(state.issuer.name.canonical) ?? []) {
          const extended =
            !closesLoop(state, certificate) &&
            attempt(certificate, () => extend(state, certificate, context));
          if (extended) next.push(extended);
        }
      }
      level = next;
    }
  }
  return pinFailure ?? mostTelling(failures, targets) ?? deadEnd(first, relevant, context.options.trust);
}

function extend(state: PathState, certificate: Certificate, context: PathContext): PathState {
  const extended = extendPath(state, certificate, context);
  if (extended.certificates.length < MAX_PATH_LENGTH) return extended;
  throw new Violation('pathLength', `the path would have more than ${MAX_PATH_LENGTH} certificates`);
}

/** The candidates whose names chain down to a target, nearest first. */
function possibleIssuers(targets: readonly Certificate[], context: PathContext): Certificate[] {
  const names = new Set(targets.map(({ issuer }) => issuer.canonical));
  const found: Certificate[] = [];
  for (const name of names) {
    const named = context.candidatesNamed(name);
    for (const certificate of named.length > 1
      ? uniqueBy(named, ({ der }) => der.toString('latin1'))
      : named) {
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
function rootsOf(certificates: readonly Certificate[], anchors: AnchorIndex): Root[][] {
  const pairs: Root[] = [];
  for (const issued of certificates) {
    for (const anchor of anchors.get(issued.issuer.canonical) ?? []) pairs.push({ anchor, issued });
  }
  if (pairs.length < 2) return [pairs];
  const hintOf = memoize(({ extensions }: Certificate) => authorityKeyIdentifier(extensions));
  const isHinted = ({ anchor, issued }: Root): boolean => hintOf(issued)?.equals(anchor.keyId) ?? false;
  const roots = uniqueBy([...pairs.filter(isHinted), ...pairs], ({ anchor }) => anchor.hash);
  return [roots.filter(isHinted), roots.filter((root) => !isHinted(root))];
}

/** RFC 4158 §2.4.2: no name and key twice. */
function closesLoop({ issuers }: PathState, { subject, key }: Certificate): boolean {
  return issuers.some(
    (issuer) => issuer.name.canonical === subject.canonical && issuer.key.fingerprint === key.fingerprint,
  );
}

function toFailure(certificate: Certificate, error: unknown): PathFailure {
  if (error instanceof Violation) return { certificate, rule: error.rule, reason: error.message };
  if (error instanceof Unsupported)
    return { certificate, rule: 'algorithm', reason: error.message, unsupported: error };
  if (error instanceof DerError) return { certificate, rule: 'malformed', reason: error.message };
  throw error;
}

/**
 * A bad signature mostly means a wrong turn, so any other failure says more, and a later one got further.
 * Once a path has reached a target, the faults of other certificates are beside the point.
 */
function mostTelling(
  failures: readonly PathFailure[],
  targets: readonly Certificate[],
): PathFailure | undefined {
  const real = failures.filter(({ rule }) => rule !== 'signature');
  const ofTargets = real.filter(({ certificate }) => targets.includes(certificate));
  const nearest = ofTargets.length > 0 ? ofTargets : real;
  return (
    real.find(({ rule }) => rule === 'budget') ??
    nearest.find(({ rule }) => rule === 'revoked' || rule === 'distrusted') ??
    nearest.at(-1) ??
    failures.at(-1)
  );
}

/** Says why the search had nowhere to start. */
function deadEnd(
  target: Certificate,
  relevant: readonly Certificate[],
  { roots, distrusted: records }: Trust,
): PathFailure {
  for (const certificate of records.length > 0 ? [target, ...relevant] : []) {
    const hint = authorityKeyIdentifier(certificate.extensions);
    if (records.some(({ key }) => key.identity === certificate.key.identity))
      return { certificate, rule: 'distrusted', reason: 'its key is distrusted' };
    if (records.some(({ keyId, name }) => hint?.equals(keyId) ?? name?.equals(certificate.issuer)))
      return {
        certificate,
        rule: 'distrusted',
        reason: `its issuer, ${formatName(certificate.issuer)}, is distrusted`,
      };
  }
  const certificate = relevant.at(-1) ?? target;
  const reason = `no path leads from an anchor to its issuer, ${formatName(certificate.issuer)}`;
  const isAnchor = roots.some((anchor) => anchor.certificate?.der.equals(target.der));
  const aside = isAnchor ? '; an anchor is valid by itself only if it is self-signed' : '';
  return { certificate, rule: 'noPath', reason: reason + aside };
}
