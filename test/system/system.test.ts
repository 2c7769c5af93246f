// `system`, inside a throw-away chroot, with the programs that people run. It needs root.
import { execFileSync } from 'node:child_process';
import { chmodSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { HOST, issue, serve, serverUnder } from '../plan/handshakes.js';
import { blankRig } from '../support/fixtures.js';
import { Mirror } from '../support/host.js';
import { info, Key, pem } from '../support/pki.js';
import { ROOT } from '../support/rig.js';
import { stolenIntermediate } from '../support/stolen.js';
import { Chroot } from './chroot.js';

const PROGRAMS = {
  curl: 'curl -sS $url',
  wget: 'wget -q -t1 -O- $url',
  git: '! git ls-remote $url 2>&1 | grep -q certificate',
  python: `/usr/bin/python3 -c 'import sys, urllib.request as u; u.urlopen(sys.argv[1])' $url`,
  go: './get $url',
  java: '/usr/lib/jvm/default-java/bin/java -XX:TieredStopAtLevel=1 Get.java $url',
};
const ALL = Object.keys(PROGRAMS);
const saying = (code, text) => ({ code, stderr: expect.stringContaining(text) });

async function machine(roots, settings = '') {
  const rig = blankRig();
  const [mirror, chroot, old] = [
    await (await Mirror.on(rig)).publish(roots),
    new Chroot(rig, ROOT),
    new Key(),
  ];
  chmodSync(rig.dir, 0o755);
  rig.file(
    'public class Get { public static void main(String[] a) throws Exception { new java.net.URL(a[0]).openStream(); } }',
    'Get.java',
  );
  rig.file(
    'package main\nimport ("net/http"; "os")\nfunc main() { if _, e := http.Get(os.Args[1]); e != nil { os.Exit(1) } }',
    'get.go',
  );
  execFileSync('go', ['build', 'get.go'], { cwd: rig.dir });
  rig.file(pem(issue(old, old)), 'old.crt');
  rig.file(
    `softhsm: /var/lib/tamp-hsm\napex: ${rig.file(info(rig.apex))}\nfeed: ${new URL('/feed', mirror.url).href}\nlisten: none\n${settings}`,
    'config.yaml',
  );
  await chroot.install();
  await chroot.run(`echo 127.0.0.1 ${HOST} >> /etc/hosts; install -Dm644 -t /etc/tamp-hsm config.yaml; mkdir -p /var/lib/tamp-hsm-system
    cp old.crt /usr/local/share/ca-certificates/; update-ca-certificates; tamp-hsm enroll`);
  const accepting = async (port, programs = ALL) => {
    const tries = programs.map((name) => `(${PROGRAMS[name]}) > /dev/null 2>&1 && echo ${name} || :`);
    return (await chroot.run(`url=https://${HOST}:${port}/\n${tries.join('\n')}`)).stdout
      .split('\n')
      .filter(Boolean);
  };
  const under = async (key, programs = ALL) => accepting(await serve(rig, [serverUnder(key)]), programs);
  return { rig, mirror, chroot, old, accepting, under };
}

const [kept, dropped] = [new Key(), new Key()];
const [KEPT, DROPPED] = [issue(kept, kept), issue(dropped, dropped)];
const STATE = `(cd /etc/ssl/certs; ls; sort ca-certificates.crt; cat /usr/sbin/update-ca-certificates /usr/lib/jvm/*/lib/security/blocked.certs
  keytool -list -storepass changeit -keystore java/cacerts | grep -o 'SHA-256.*' | sort; dpkg-divert --list; find /etc/systemd/system ! -type d | sort)`;

describe.runIf(process.geteuid() === 0)('a machine', () => {
  it('follows the store in every program, and gets its own roots back', async () => {
    const { mirror, chroot, old, under } = await machine(
      [KEPT, DROPPED],
      'on-change: grep -c BEGIN /etc/ssl/certs/ca-certificates.crt > /run/seen',
    );
    const before = (await chroot.run(`update-ca-certificates --fresh > /dev/null; ${STATE}`)).stdout;
    const preview = await chroot.run('tamp-hsm system enable --dry-run');
    expect(preview.stdout).toMatch(new RegExp(`- ${old.hexId}[^]*start trusting 2 roots`));
    expect(await chroot.try('tamp-hsm system enable')).toMatchObject(saying(2, '--yes'));
    expect(await chroot.try('tamp-hsm system enable --set empty --yes')).toMatchObject(
      saying(1, 'would trust nothing'),
    );
    expect(await under(old)).toEqual(ALL);

    await chroot.run('tamp-hsm system enable --yes');
    expect([await under(old), await under(dropped)]).toEqual([[], ALL]);
    await mirror.publish([KEPT]);
    expect(await chroot.try('tamp-hsm daemon --once')).toMatchObject(saying(1, 'tamp-hsm system update'));
    expect((await chroot.run('tamp-hsm system update; tamp-hsm daemon --once; cat /run/seen')).stdout).toBe(
      '1\n',
    );
    expect([await under(dropped), await under(kept)]).toEqual([[], ALL]);

    await chroot.run('tamp-hsm system disable');
    expect((await chroot.run(STATE)).stdout).toBe(before);
    expect([await under(old), await under(kept)]).toEqual([ALL, []]);
  });

  it("takes no root from Debian's tools or from a file, and loses no file", async () => {
    const { rig, chroot, old, under } = await machine([KEPT]);
    rig.file(pem(serverUnder(old)), 'own.pem');
    await chroot.run(`cp own.pem /etc/ssl/certs/; tamp-hsm system enable --yes
      update-ca-certificates --fresh; dpkg-reconfigure ca-certificates ca-certificates-java; tamp-hsm daemon --once`);
    expect([await under(old), await under(kept)]).toEqual([[], ALL]);
    for (const change of [
      'cp old.crt /etc/ssl/certs/anything',
      'cat old.crt >> /etc/ssl/certs/ca-certificates.crt',
      'ln -s /srv/loop /srv/loop; ln -s /srv/loop /etc/ssl/certs/loop; chmod 666 /etc/ssl/certs/ca-certificates.crt',
      'keytool -importcert -noprompt -storepass changeit -keystore /usr/lib/jvm/default-java/lib/security/jssecacerts -file old.crt',
      'ln -s $PWD/old.crt /etc/ssl/certs/$(openssl x509 -hash -noout -in old.crt).0',
      'keytool -importcert -noprompt -storepass changeit -keystore /etc/ssl/certs/java/cacerts -file old.crt',
    ])
      expect(
        await chroot.try(`${change}; tamp-hsm daemon --once || { tamp-hsm system update && exit 9; }`),
      ).toMatchObject({ code: 9 });
    expect(await under(old)).toEqual([]);
    expect(
      await chroot.try('cat own.pem old.crt > /etc/ssl/certs/chain.pem; tamp-hsm system update'),
    ).toMatchObject(saying(1, 'Go takes for a root'));
    const hidden = await chroot.try(
      `cp old.crt "/etc/ssl/certs/$(printf '\\351')"; install -Dt /etc/pki/tls/certs old.crt; tamp-hsm system update`,
    );
    expect(hidden.stderr).toMatch(/pki\/tls\/certs\/old.crt has a certificate[^]*cannot be read, and Go/);
    await chroot.run(
      'rm /etc/ssl/certs/?; tamp-hsm system disable; cmp old.crt /etc/ssl/certs/anything; cmp own.pem /etc/ssl/certs/own.pem',
    );
  });

  it('binds limits and distrust where a program can be bound', async () => {
    const { rig, mirror, chroot, accepting, under } = await machine([KEPT]);
    const stolen = await stolenIntermediate(rig);
    const trust = `tamp-hsm: 1\nroots: [{ from: ${rig.file(stolen.root)} }, { from: ${rig.file(KEPT)}, permit: dns:a.example }, { from: ${rig.file(DROPPED)}, permit: dns:b.example }]
distrust: [{ from: ${rig.file(stolen.certificates[0])} }]`;
    await rig.ok('publish', rig.file(trust), '--key', rig.apexKey, '--out', 'feed');
    mirror.served = rig.contents('feed');
    const { stderr } = await chroot.run(
      'tamp-hsm daemon --once; tamp-hsm system enable --yes; keytool -printcert -file /etc/ssl/certs/ca-certificates.crt',
    );
    expect(stderr).toMatch(
      /left out of Java's cacerts, as Java would ignore its limits: 2 roots[^]*reads .* itself/,
    );
    expect([await under(kept), await under(dropped)]).toEqual([ALL.slice(0, -1), []]);
    expect(await accepting(stolen.good)).toEqual(ALL);
    for (const port of stolen.thief) expect(await accepting(port, ['curl', 'python', 'java'])).toEqual([]);
  });

  it('has its old roots or its new ones after a kill at any write, and the next run finishes', async () => {
    const { rig, chroot, old, under } = await machine([KEPT]);
    rig.file(
      `const fs = require('fs'); let left = Number(process.env.LEFT);
      for (const name of ['renameSync', 'unlinkSync']) {
        const real = fs[name];
        fs[name] = (...args) => (fs.existsSync(args[0]) && left-- === 0 ? process.kill(process.pid, 'SIGKILL') : real(...args));
      }
      require('module').syncBuiltinESMExports();`,
      'kill.cjs',
    );
    for (const command of ['enable --yes', 'disable'])
      for (let left = 0, code = 137; code === 137; left += 1 + (left >> 1)) {
        ({ code } = await chroot.try(`LEFT=${left} NODE_OPTIONS='-r ./kill.cjs' tamp-hsm system ${command}`));
        const accepted = [...(await under(old, ['curl', 'go'])), ...(await under(kept, ['curl', 'go']))];
        expect(new Set(accepted)).toEqual(new Set(['curl', 'go']));
        expect([0, 137]).toContain(code);
      }
    expect([await under(old), await under(kept)]).toEqual([ALL, []]);
  }, 600_000);

  it("warns if it would not trust its feed's server, and refuses another system", async () => {
    const { rig, chroot, old } = await machine([KEPT]);
    const port = await serve(rig, [serverUnder(old)]);
    const result = await chroot.run(
      `sed -i 's|^feed:.*|feed: https://${HOST}:${port}/|' /etc/tamp-hsm/config.yaml; tamp-hsm system enable --dry-run`,
    );
    expect(result.stderr).toContain('the server of the feed is no longer trusted');
    expect(await chroot.try('echo ID=fedora > /etc/os-release; tamp-hsm system enable --yes')).toMatchObject(
      saying(2, 'Debian and Ubuntu only'),
    );
  });
});
