// Throw-away tokens of four PKCS#11 implementations. Each function starts one for a rig, and gives its URI.
import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { machine } from 'node:os';
import { join } from 'node:path';
import { until } from '../support/rig.js';
import { quietModule, startTpm } from '../support/tpm.js';

const LIB = `/usr/lib/${machine()}-linux-gnu`;
/** opencryptoki takes at most 8 bytes, and comes with this officer's PIN. */
const [SHORT_PIN, OFFICER_PIN] = ['pin-4815', '87654321'];

const tool = ({ env }, command, ...args) => execFileSync(command, args, { env, stdio: 'pipe' });

function folder(rig, name) {
  mkdirSync(join(rig.dir, name));
  return join(rig.dir, name);
}

export const IMPLEMENTATIONS = {
  softhsm: { needs: [], start: (rig) => rig.uri },

  nss: {
    needs: ['state-dir'],
    start(rig) {
      const database = `sql:${folder(rig, 'nss')}`;
      tool(rig, 'certutil', '-N', '-d', database, '-f', rig.file(rig.env.TAMP_HSM_PIN));
      return `pkcs11:token=NSS%20Certificate%20DB?module-path=${LIB}/libsoftokn3.so&x-library-parameters=configdir='${database}'`;
    },
  },

  tpm2: {
    needs: ['state-dir', 'host-crypto'],
    async start(rig) {
      const [{ env, simulator, makeToken }, store] = [await startTpm(rig), folder(rig, 'tpm2-store')];
      Object.assign(rig.env, env, quietModule(store));
      rig.simulator = simulator;
      return makeToken(store, rig.env.TAMP_HSM_PIN);
    },
  },

  /** Its paths are compiled in, so the caller has to be in mount and IPC namespaces of its own. */
  opencryptoki: {
    needs: ['host-crypto'],
    async start(rig) {
      for (const path of ['/etc/opencryptoki', '/var/lib/opencryptoki', '/run', '/dev/shm'])
        tool(rig, 'mount', '-t', 'tmpfs', 'none', path);
      const folders = [
        '/run/lock/opencryptoki',
        '/run/lock/opencryptoki/swtok',
        '/var/lib/opencryptoki/swtok',
        '/var/lib/opencryptoki/swtok/TOK_OBJ',
      ];
      tool(rig, 'install', '--directory', '--group=pkcs11', '--mode=770', ...folders);
      writeFileSync(
        '/etc/opencryptoki/opencryptoki.conf',
        'version opencryptoki-3.1\nslot 3\n{\nstdll = libpkcs11_sw.so\n}\n',
      );
      const uri = `pkcs11:token=anchors?module-path=${LIB}/pkcs11/libopencryptoki.so`;
      const initToken = (env) =>
        rig.cli(['init-token', '--token', uri], { TAMP_HSM_SO_PIN: OFFICER_PIN, ...env });
      const expectError = async (env, words) => {
        const { stderr } = await initToken(env);
        if (!stderr.includes(words)) throw new Error(`expected "${words}" in: ${stderr}`);
      };
      await expectError({}, 'pkcsslotd is not running');
      execFileSync('pkcsslotd', { env: rig.env, stdio: 'ignore' });
      await until(
        () => existsSync('/run/pkcsslotd.pid') && readFileSync('/run/pkcsslotd.pid').length > 0,
        'pkcsslotd',
      );
      rig.cleanups.push(() => process.kill(Number(readFileSync('/run/pkcsslotd.pid', 'utf8'))));
      await expectError({}, 'PINs of 4 to 8 bytes');
      rig.env.TAMP_HSM_PIN = SHORT_PIN;
      await expectError({}, 'initialised a blank token');
      return uri;
    },
  },
};
