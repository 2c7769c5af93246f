import { TampHsmError } from '../common/errors.js';
import { DerError } from '../der/read.js';

/** A well-formed encoding that is no usable anchor. */
export class AnchorError extends TampHsmError {
  readonly problem: 'invalid' | 'format' | 'policySet' | 'size';

  constructor(message: string, problem: AnchorError['problem'] = 'invalid') {
    super('ERR_INVALID_ANCHOR', message);
    this.problem = problem;
  }
}

/** For faults in what a field means, which spoil one anchor but not the message around it. */
export function asAnchorFault<T>(read: () => T): T {
  try {
    return read();
  } catch (error) {
    throw error instanceof DerError ? new AnchorError(error.message) : error;
  }
}
