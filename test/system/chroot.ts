// A throw-away machine: an overlay of this one's files, entered with chroot. What it writes stays in the overlay.
import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT, run } from '../support/rig.js';

const ENTER = `mount -t overlay overlay -o lowerdir=/,upperdir=upper,workdir=work root
  mount -t proc proc root/proc; mount --rbind /dev root/dev
  for each in "$@"; do mkdir -p "root$each"; mount --bind "$each" "root$each"; done
  exec chroot root /bin/sh -ec "$SCRIPT"`;

export class Chroot {
  #dir: string;
  #shared: string[];

  /** `shared` are the folders that it sees as they are. An overlay cannot keep its changes on another overlay. */
  constructor(rig, ...shared) {
    this.#dir = mkdtempSync('/dev/shm/tamp-chroot-');
    this.#shared = [rig.dir, ...shared];
    rig.cleanups.push(() => rmSync(this.#dir, { recursive: true, force: true }));
    for (const name of ['upper', 'work', 'root']) mkdirSync(join(this.#dir, name));
  }

  /** It is never this machine: if a mount fails, the script does not run. */
  try(script) {
    return run(
      'unshare',
      ['--mount', '--pid', '--fork', '--kill-child', 'sh', '-ec', ENTER, 'sh', ...this.#shared],
      {
        cwd: this.#dir,
        env: {
          PATH: '/usr/sbin:/usr/bin:/sbin:/bin',
          HOME: '/root',
          DEBIAN_FRONTEND: 'noninteractive',
          SCRIPT: `cd ${this.#shared[0]}\n${script}`,
        },
      },
    );
  }

  async run(script) {
    const result = await this.try(script);
    if (result.code !== 0) throw new Error(`exit code ${result.code}: ${result.stdout}${result.stderr}`);
    return result;
  }

  /** As root's own copy, which `system enable` asks for. */
  install() {
    return this.run(`mkdir -p /opt/own; cp -r ${ROOT}dist ${ROOT}package.json /opt/own/
      ln -s ${ROOT}node_modules /opt/own/
      printf '#!/bin/sh\\nexec ${process.execPath} /opt/own/dist/cli/main.js "$@"\\n' > /usr/bin/tamp-hsm; chmod +x /usr/bin/tamp-hsm`);
  }
}
