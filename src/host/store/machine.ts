// Tells a SoftHSM store from its copy on another machine, which would report under the same key.
import { join } from 'node:path';
import { sha256Hex } from '../../core/common/bytes.js';
import { unlessFaulty } from '../../core/common/errors.js';
import { readFile, readPrivateFile } from '../../io/files/read.js';
import { writeFile } from '../../io/files/write.js';

/** SoftHSM passes over it, and it travels with every copy of the token. */
const RECORD = 'tamp-hsm.machine';

/** machine-id(5) asks that the id itself is not handed on. Undefined in an image that has not booted. */
function thisMachine(): string | undefined {
  const id = unlessFaulty(() => readFile('/etc/machine-id'))
    ?.toString()
    .trim();
  return id && id !== 'uninitialized' ? sha256Hex(`tamp-hsm machine ${id}`) : undefined;
}

/** `directory` is the token's. */
export function adoptMachine(directory: string): void {
  const machine = thisMachine();
  if (machine)
    writeFile(join(directory, RECORD), machine, { overwrite: true, mode: 0o600, likeFolder: true });
}

/** A store with no machine on record adopts this one. */
export function copyProblem(directory: string): string | undefined {
  const [machine, recorded] = [
    thisMachine(),
    unlessFaulty(() => readPrivateFile(join(directory, RECORD)))?.toString(),
  ];
  if (!recorded) unlessFaulty(() => adoptMachine(directory));
  return machine && recorded && machine !== recorded
    ? "its store is a copy from another machine, whose receipts it hides. For a store of its own, move the token's folder away and run `tamp-hsm enroll`; if it has moved here for good, run `tamp-hsm enroll --moved`"
    : undefined;
}
