// A simulated TPM on a bus of its own. Nothing here may reach the machine's TPM.
import { spawn } from 'node:child_process';
import { cpSync, existsSync, mkdtempSync } from 'node:fs';
import { machine } from 'node:os';
import { join } from 'node:path';
import { run, until } from './rig.js';

export const TPM_MODULE = `/usr/lib/${machine()}-linux-gnu/pkcs11/libtpm2_pkcs11.so`;

/** `env` leads the product and the tools to it. As the kernel does, it gives a process room for three objects. */
export async function startTpm(rig, saved = undefined) {
  const folder = mkdtempSync(join(rig.dir, 'tpm-'));
  if (saved) cpSync(saved, folder, { recursive: true });
  const [socket, bus] = [join(folder, 'swtpm'), join(folder, 'bus')];
  const env = {
    PATH: `${process.env.PATH}:/usr/sbin`,
    DBUS_SESSION_BUS_ADDRESS: `unix:path=${bus}`,
    TPM2TOOLS_TCTI: 'tabrmd:bus_type=session',
    TPM2_PKCS11_TCTI: 'tabrmd:bus_type=session',
  };
  const service = (command, ...args) => {
    const child = spawn(command, args, { env, stdio: 'ignore' });
    rig.cleanups.push(() => child.kill());
    return child;
  };
  const simulator = service(
    'swtpm',
    'socket',
    '--tpm2',
    `--tpmstate=dir=${folder}`,
    '--flags=not-need-init,startup-clear',
    `--server=type=unixio,path=${socket}`,
    `--ctrl=type=unixio,path=${socket}.ctrl`,
  );
  service('dbus-daemon', '--session', `--address=${env.DBUS_SESSION_BUS_ADDRESS}`);
  await until(() => existsSync(socket) && existsSync(bus), 'the simulator and its bus');
  service('tpm2-abrmd', '--session', '--allow-root', '--max-transients=3', `--tcti=swtpm:path=${socket}`);
  await until(
    async () => (await run('tpm2_getrandom', ['--hex', 1], { env })).code === 0,
    'the resource manager',
  );

  const tool = async (command, ...args) => {
    const { code, stdout, stderr } = await run(command, args, { env });
    if (code !== 0) throw new Error(stderr);
    return stdout;
  };
  /** The steps by hand that the manual of release 0.3 gave. */
  const makeToken = async (store, pin) => {
    await tool('tpm2_ptool', 'init', '--path', store);
    await tool(
      'tpm2_ptool',
      'addtoken',
      '--path',
      store,
      '--pid=1',
      '--label=anchors',
      '--sopin=87654321',
      `--userpin=${pin}`,
    );
    return `pkcs11:token=anchors?module-path=${TPM_MODULE}`;
  };
  return { env, simulator, tool, makeToken };
}

/** With no configuration, the module's other back end stops before it opens a device. */
export const quietModule = (store) => ({
  TPM2_PKCS11_STORE: store,
  TPM2_PKCS11_BACKEND: 'esysdb',
  TPM2_PKCS11_LOG_LEVEL: '0',
  TSS2_FAPICONF: join(store, 'absent'),
  TSS2_LOG: 'fapi+NONE',
});
