import { TampHsmError } from '../common/errors.js';
import { PATH_BUDGET } from '../common/limits.js';

/** The rule that a path broke. Later releases may add rules. */
export type PathRule =
  | 'noPath'
  | 'anchor'
  | 'signature'
  | 'algorithm'
  | 'validity'
  | 'basicConstraints'
  | 'pathLength'
  | 'keyUsage'
  | 'nameConstraints'
  | 'policy'
  | 'criticalExtension'
  | 'malformed'
  | 'revoked'
  | 'revocationUnknown'
  | 'budget'
  | 'host'
  | 'purpose'
  | 'distrusted'
  | 'distrustAfter'
  | 'order';

export class Violation extends TampHsmError {
  readonly rule: PathRule;

  constructor(rule: PathRule, reason: string) {
    super('ERR_REFUSED', reason);
    this.rule = rule;
  }
}

/** Stops a search that crafted certificates would otherwise keep busy. */
export class Budget {
  readonly #left: Record<keyof typeof PATH_BUDGET, number> = { ...PATH_BUDGET };

  spend(kind: keyof typeof PATH_BUDGET, amount = 1): void {
    this.#left[kind] -= amount;
    if (this.#left[kind] < 0)
      throw new Violation('budget', `the search gave up after ${PATH_BUDGET[kind]} ${kind}`);
  }
}
