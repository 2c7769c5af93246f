// Makes the folders that a host's configuration names, and as root gives them to the service's user.
import { existsSync, lchownSync, lstatSync, readdirSync, renameSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import type { Account } from '../../io/files/account.js';
import { aboutFile } from '../../io/files/errors.js';
import { isExposed, type OpenFolder, withFolder } from '../../io/files/links.js';
import { makeFolder } from '../../io/files/write.js';

export interface HostFolder {
  readonly path: string;
  readonly mode: number;
  /** If it is there and root's, it is handed over with all that it holds. */
  readonly isOurs?: boolean;
}

/** The folder itself goes last, so that its new owner cannot change what is in it meanwhile. */
function give(path: string, account: Account): void {
  const stats = lstatSync(path);
  if (stats.uid !== 0) return;
  if (stats.isDirectory()) for (const name of readdirSync(path)) give(join(path, name), account);
  lchownSync(path, account.uid, stats.gid === 0 ? account.gid : stats.gid);
}

/** Never takes a folder such as /etc/nginx from root. What is left is for `makeFolder`, as that user. */
export function handOver({ path, mode, isOurs }: HostFolder, account: Account): void {
  aboutFile(path, () => {
    let nearest = dirname(path);
    while (!existsSync(nearest)) nearest = dirname(nearest);
    // In or below a folder of another user, a link could send root anywhere.
    if (isExposed(nearest)) return;
    if (existsSync(path)) return isOurs && !isExposed(path) ? give(path, account) : undefined;
    // Made under another name, or a kill would leave a folder of root's that the next run must not take.
    const make = ({ at }: OpenFolder): void => {
      const [aside, final] = [join(at, `${basename(path)}.enroll`), join(at, basename(path))];
      makeFolder(aside, mode);
      lchownSync(aside, account.uid, account.gid);
      renameSync(aside, final);
    };
    withFolder(dirname(path), make, 0o777);
  });
}
