// A rig's token behind `p11-kit server`, standing in for an HSM on the network.
import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { type Rig, SOFTHSM, until } from './rig.js';

export class Remote {
  rig: Rig;
  socket: string;
  /** For a client, which sees nothing of SoftHSM's files. */
  env: Record<string, string>;
  #server: ChildProcess;

  constructor(rig) {
    const client = readdirSync('/usr/lib')
      .map((folder) => `/usr/lib/${folder}/pkcs11/p11-kit-client.so`)
      .find((path) => existsSync(path));
    this.rig = rig;
    this.socket = join(rig.dir, 'p11.sock');
    this.env = {
      SOFTHSM2_CONF: join(rig.dir, 'absent.conf'),
      P11_KIT_SERVER_ADDRESS: `unix:path=${this.socket}`,
      TAMP_HSM_TOKEN: `pkcs11:token=${rig.label}?module-path=${client}`,
    };
    rig.cleanups.push(() => this.kill());
  }

  async start() {
    const args = ['server', '-f', '-n', this.socket, '--provider', SOFTHSM, `pkcs11:token=${this.rig.label}`];
    this.#server = spawn('p11-kit', args, { env: this.rig.env, stdio: 'ignore', detached: true });
    await until(() => existsSync(this.socket), 'p11-kit server');
    return this;
  }

  /** To the whole group: a child of the server serves each connection. */
  signal(name) {
    process.kill(-this.#server.pid, name);
  }

  async kill() {
    if (!this.#server) return;
    const exited = once(this.#server, 'exit');
    this.signal('SIGKILL');
    this.#server = undefined;
    await exited;
    rmSync(this.socket, { force: true });
  }
}
