// Lets root do work as another user, so that the files it makes are that user's.
import { spawnSync } from 'node:child_process';
import type { Stats } from 'node:fs';

export interface Account {
  readonly uid: number;
  readonly gid: number;
  /** Undefined for a number that the system has no entry for, as in many containers. */
  readonly name?: string;
  readonly home?: string;
  /** Beside those that the system has the user in. */
  readonly groups?: readonly string[];
}

export function isRoot(): boolean {
  return process.geteuid?.() === 0;
}

/** By name or by number. Node cannot look up any user but its own. */
export function accountOf(user: string): Account | undefined {
  const { status, stdout } = spawnSync('getent', ['passwd', user], {
    encoding: 'utf8',
    env: { PATH: '/usr/bin:/bin' },
  });
  const [name, , uid, gid, , home] = status === 0 ? stdout.split(':') : [];
  return uid && gid ? { name, uid: Number(uid), gid: Number(gid), home } : undefined;
}

/** Undefined if that is root. */
export function ownerOf({ uid, gid }: Pick<Stats, 'uid' | 'gid'>): Account | undefined {
  return uid === 0 ? undefined : (accountOf(`${uid}`) ?? { uid, gid });
}

/** Node has this call, and its types lack it. */
const posix: NodeJS.Process & { initgroups?(user: string, group: number): void } = process;

/** After the change of group: Node counts the effective one among the others, and root's must not stay. */
function joinGroups({ name, gid, groups = [] }: Account): void {
  if (name === undefined) process.setgroups?.([gid]);
  else posix.initgroups?.(name, gid);
  for (const group of groups) {
    try {
      process.setgroups?.([...(process.getgroups?.() ?? []), /^\d+$/.test(group) ? Number(group) : group]);
    } catch {
      // There is no such group, so it opens no device either.
    }
  }
}

/** Until the function that it returns is called. */
export function actAs(account: Account): () => void {
  const [gid = 0, groups = []] = [process.getegid?.(), process.getgroups?.()];
  process.setegid?.(account.gid);
  joinGroups(account);
  process.seteuid?.(account.uid);
  return () => {
    process.seteuid?.(0);
    process.setegid?.(gid);
    process.setgroups?.(groups);
  };
}

/** For good, and with the umask that systemd gives a service, so that other programs can read the exports. */
export function become(account: Account): void {
  process.setgid?.(account.gid);
  joinGroups(account);
  process.setuid?.(account.uid);
  process.umask(0o022);
  const { name = `${account.uid}`, home = '/' } = account;
  Object.assign(process.env, { USER: name, LOGNAME: name, HOME: home });
}
