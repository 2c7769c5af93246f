// What is mounted where.
import { readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { join, relative } from 'node:path';
import { uniqueBy } from '../../core/common/collections.js';

interface Mount {
  readonly device: string;
  /** What is mounted, from the top of its file system. */
  readonly root: string;
  readonly point: string;
  readonly type: string;
}

/** proc_pid_mountinfo(5). None for a process that has ended, or is hidden. */
function mountsOf(pid: string): Mount[] {
  try {
    return readFileSync(`/proc/${pid}/mountinfo`, 'utf8')
      .split('\n')
      .map((line) => {
        const [, , device = '', root = '', point = ''] = line
          .split(' ')
          .map((text) =>
            text.replace(/\\(\d{3})/g, (_, octal: string) => String.fromCharCode(parseInt(octal, 8))),
          );
        return {
          device,
          root: root.replace(/\/\/deleted$/, ''),
          point,
          type: / - (\S+)/.exec(line)?.[1] ?? '',
        };
      });
  } catch {
    return [];
  }
}

/** One process for each mount namespace, as far as those can be told apart. */
function processes(): string[] {
  return uniqueBy(
    readdirSync('/proc').filter((name) => /^\d+$/.test(name)),
    (pid) => {
      try {
        return readlinkSync(`/proc/${pid}/ns/mnt`);
      } catch {
        return pid;
      }
    },
  );
}

const KERNELS =
  /^(?:proc|sysfs|cgroup2?|devtmpfs|devpts|debugfs|tracefs|securityfs|bpf|configfs|pstore|efivarfs|mqueue|nsfs|binfmt_misc|fusectl|selinuxfs|rpc_pipefs)$/;
const REMOTE =
  /^(?:nfs\d?|cifs|smb\w*|9p|ceph|glusterfs|afs|lustre|autofs|davfs|fuse|fuse\.(?!fuse-overlayfs).*)$/;

/** The mount points that are no local disk, and the disks that are mounted inside the kernel's, as /dev/shm is. */
export function foreignMounts(): { kernels: string[]; remote: string[]; inKernels: string[] } {
  const mounts = [...new Map(mountsOf('self').map((mount) => [mount.point, mount])).values()];
  const pointsOf = (types: RegExp): string[] =>
    mounts.flatMap(({ type, point }) => (types.test(type) ? point : []));
  return {
    kernels: ['/proc', '/sys', ...pointsOf(KERNELS)],
    remote: pointsOf(REMOTE),
    inKernels: pointsOf(/^tmpfs$/).filter((point) => point.startsWith('/dev/')),
  };
}

/** Where a file is mounted by itself, as by Docker's `-v FILE:FILE`, in any container that this process can see. `real` has no link in it. */
export function mountPointsOf(real: string): string[] {
  const holder = mountsOf('self')
    .filter(({ point }) => point === '/' || (point !== '' && real.startsWith(`${point}/`)))
    .toSorted((a, b) => a.point.length - b.point.length)
    .at(-1);
  if (!holder) return [];
  const root = join(holder.root, relative(holder.point, real));
  const mounts = processes().flatMap(mountsOf);
  return [
    ...new Set(
      mounts.flatMap((each) => (each.device === holder.device && each.root === root ? each.point : [])),
    ),
  ];
}
