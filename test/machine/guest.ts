// A Debian under qemu's software emulation, with no network card. Its TPM is an swtpm behind the kernel's own driver.
import { execFileSync, spawn } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { chmodSync, copyFileSync, existsSync, mkdirSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { Rig, ROOT, until } from '../support/rig.js';

const MOST_MS = 30 * 60_000;
/** `soon COMMAND` waits until that works. */
const PRELUDE = `cd /shared; trap 'echo "failed: $BASH_COMMAND"' ERR
  soon() { for _ in $(seq 180); do eval "$*" && return; sleep 1; done; echo "never: $*"; return 1; }`;

/** A folder that later runs find made, once it has the file `last`. */
export function kept(name, last, make) {
  const folder = join(tmpdir(), `tamp-hsm-${name}`);
  if (!existsSync(join(folder, last))) {
    execFileSync('rm', ['-rf', '--one-file-system', folder]);
    mkdirSync(folder);
    make(folder);
  }
  return folder;
}

export const debIn = (folder) =>
  join(
    folder,
    readdirSync(folder).find((name) => name.endsWith('.deb')),
  );

export class Guest {
  /** Its folder is the guest's /shared. */
  rig = new Rig();
  #own = new Rig();
  #qemu;
  #ended;
  #answers;

  constructor(packages) {
    const recipe = join(ROOT, 'test/machine/image.sh');
    const version = createHash('sha256').update(readFileSync(recipe)).digest('hex').slice(0, 12);
    this.image = kept(`image-${version}`, 'disk', (folder) =>
      execFileSync(recipe, [folder], { maxBuffer: 2 ** 26, stdio: 'pipe' }),
    );
    execFileSync('cp', ['--sparse=always', join(this.image, 'disk'), this.#own.dir]);
    chmodSync(this.rig.dir, 0o755);
    copyFileSync(debIn(packages), join(this.rig.dir, 'tamp-hsm.deb'));
  }

  async boot() {
    const cwd = this.#own.dir;
    rmSync(join(cwd, 'tpm.sock'), { force: true });
    const tpm = spawn(
      'swtpm',
      'socket --tpm2 --tpmstate dir=. --ctrl type=unixio,path=tpm.sock --terminate'.split(' '),
      { cwd, stdio: 'ignore' },
    );
    await until(() => existsSync(join(cwd, 'tpm.sock')), 'the simulated TPM');
    const options = `-machine q35,accel=tcg -cpu max -m 1536 -nodefaults -display none -serial file:console
      -kernel ${this.image}/vmlinuz -initrd ${this.image}/initrd.img -drive file=disk,format=raw,if=virtio
      -device virtio-rng-pci -virtfs local,path=${this.rig.dir},mount_tag=shared,security_model=none
      -chardev stdio,id=agent -device virtio-serial -device virtserialport,chardev=agent,name=agent
      -chardev socket,id=tpm,path=tpm.sock -tpmdev emulator,id=tpm,chardev=tpm -device tpm-tis,tpmdev=tpm`;
    this.#qemu = spawn(
      'qemu-system-x86_64',
      [...options.split(/\s+/), '-append', 'root=/dev/vda ro console=ttyS0 quiet'],
      {
        cwd,
        stdio: ['pipe', 'pipe', 'inherit'],
        timeout: MOST_MS,
      },
    );
    this.#ended = Promise.all([
      once(this.#qemu, 'close').then(() => tpm.kill('SIGKILL')),
      once(tpm, 'close'),
    ]);
    this.#answers = createInterface({ input: this.#qemu.stdout })[Symbol.asyncIterator]();
    await this.#answer();
  }

  async #answer() {
    const { value, done } = await this.#answers.next();
    if (done)
      throw new Error(`the guest has stopped:\n${this.#own.contents('console').toString().slice(-2000)}`);
    const [code, output] = value.split(' ');
    return { code: Number(code), output: Buffer.from(output, 'base64').toString() };
  }

  /** As root, in /shared. It throws at the script's first failure. */
  async run(script) {
    this.#qemu.stdin.write(`${Buffer.from(`${PRELUDE}\n${script}`).toString('base64')}\n`);
    const { code, output } = await this.#answer();
    if (code !== 0) throw new Error(`the guest's script exited with ${code}:\n${output}`);
    return output;
  }

  async reboot() {
    await this.run('systemd-run --quiet --on-active=1 systemctl poweroff');
    await this.#ended;
    await this.boot();
  }

  /** The guest loses what it has not flushed. */
  async cutPower() {
    this.#qemu?.kill('SIGKILL');
    await this.#ended;
  }

  async dispose() {
    await this.cutPower();
    await Promise.all([this.rig.dispose(), this.#own.dispose()]);
  }
}
