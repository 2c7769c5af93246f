import { messageOf } from '../../../core/common/errors.js';
import { isDeclined, isPinFault } from '../../../io/token/errors.js';
import { takeInventory } from '../../../io/token/objects.js';
import type { Token, TokenObject } from '../../../io/token/token.js';
import { parseName } from '../../../core/x509/name-string.js';

export interface ProbeResult {
  readonly check: string;
  /** `warning`: it works, with a risk. `missing`: the token cannot do it. */
  readonly status: 'ok' | 'warning' | 'missing';
  readonly detail: string;
}

/** The application, label or subject of everything that a probe makes, so that none of it can pass for a store's. */
export const PROBE = 'tamp-hsm doctor';
export const PROBE_SUBJECT: Buffer = parseName(`CN=${PROBE}`).der;

export function attempt(
  check: string,
  consequence: string,
  probe: () => string | Omit<ProbeResult, 'check'>,
): ProbeResult {
  try {
    const result = probe();
    return { check, ...(typeof result === 'string' ? { status: 'ok', detail: result } : result) };
  } catch (error) {
    if (isPinFault(error)) throw error;
    return { check, status: 'missing', detail: `${messageOf(error)}; ${consequence}` };
  }
}

export function demand(condition: boolean, problem: string): void {
  if (!condition) throw new Error(problem);
}

export function works(finding: ProbeResult): boolean {
  return finding.status !== 'missing';
}

export function using<T>(token: Token, object: TokenObject, use: (object: TokenObject) => T): T {
  try {
    return use(object);
  } finally {
    token.destroy(object);
  }
}

/** What a run that was killed has left. */
export function removeProbeObjects(token: Token): void {
  const { data, keys } = takeInventory(token);
  const ours = [
    ...data.filter(({ application }) => application === PROBE),
    ...keys.filter(({ label, subject }) => label === PROBE || subject.equals(PROBE_SUBJECT)),
  ];
  destroyIfAble(
    token,
    ours.map(({ object }) => object),
  );
}

/** False on a token that makes keys, but destroys nothing. */
export function destroyIfAble(token: Token, objects: readonly TokenObject[]): boolean {
  try {
    for (const object of objects) token.destroy(object);
    return true;
  } catch (error) {
    if (isDeclined(error)) return false;
    throw error;
  }
}
