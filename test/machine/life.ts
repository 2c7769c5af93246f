// npm run machine -- PACKAGES: a host's life under a real systemd and kernel, on a simulated TPM. It needs root.
import { execFileSync } from 'node:child_process';
import { copyFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { certificate, ext, info, Key, leaf, names, pem } from '../support/pki.js';
import { ROOT } from '../support/rig.js';
import { TPM_MODULE } from '../support/tpm.js';
import { debIn, Guest, kept } from './guest.js';

const RELEASE_0_3 = '7b837df';
const older = kept(RELEASE_0_3, 'SHA256SUMS', (cwd) =>
  execFileSync(
    'sh',
    [
      '-ec',
      `git clone --quiet "$0" src; git -C src checkout --quiet ${RELEASE_0_3}; src/packaging/build.sh .`,
      ROOT,
    ],
    {
      cwd,
      env: { ...process.env, INIT_CWD: cwd },
      stdio: 'pipe',
    },
  ),
);

const guest = new Guest(resolve(process.env.INIT_CWD ?? '.', process.argv[2]));
const { rig } = guest;
const [company, partner, key] = [new Key(), new Key(), new Key()];
const SETTINGS = `apex: /shared/apex.ta
feed: http://127.0.0.1:8080/feed
feed-name: prod
feed-interval: 2
listen: none
on-change: /usr/lib/tamp-hsm/reload
exports: [{ format: pem-bundle, path: /var/lib/tamp-hsm-export/roots.pem }]`;

async function step(promise, script) {
  await guest.run(`configure() { printf '%s\\n' "$@" | cat - settings > /etc/tamp-hsm/config.yaml; }
    lets_in() { [ "$(curl -sk -o /dev/null -w '%{http_code}' --cert client.pem --key key.pem https://localhost/)" = 204 ]; }
    ready() { journalctl -q _SYSTEMD_INVOCATION_ID="$(systemctl show -P InvocationID tamp-hsm)" | grep -q 'store is ready'; }
    trap '[ $? = 0 ] || journalctl -q -n 20 -u tamp-hsm' EXIT
    ${script}`);
  console.log(`ok: ${promise}`);
}

async function publish(...keys) {
  const roots = rig.file(keys.map((each) => pem(ROOTS.get(each))).join(''));
  await rig.ok('publish', roots, '--name', 'prod', '--key', rig.apexKey, '--out', 'feed');
  execFileSync('chmod', ['644', join(rig.dir, 'feed')]);
}

const ROOTS = new Map([company, partner].map((each) => [each, certificate(each)]));
try {
  rig.apex = new Key();
  rig.file(info(rig.apex), 'apex.ta');
  rig.file(SETTINGS, 'settings');
  rig.file(key.pem, 'key.pem');
  rig.file(pem(leaf(partner, { exts: [ext.altNames(names.dns('localhost'))] }, key)), 'client.pem');
  rig.file(
    `server { listen 127.0.0.1:8080; root /shared; etag off; if_modified_since off; }
    server { listen 127.0.0.1:443 ssl; ssl_certificate /etc/nginx/client.pem; ssl_certificate_key /etc/nginx/key.pem;
      ssl_client_certificate /var/lib/tamp-hsm-export/roots.pem; ssl_verify_client on; return 204; }`,
    'nginx.conf',
  );
  copyFileSync(debIn(older), join(rig.dir, '0.3.deb'));
  await publish(company, partner);
  await guest.boot();

  await step(
    'release 0.3 runs on the TPM, with a key that was made by hand',
    `dpkg -i 0.3.deb; usermod -aG tss tamp-hsm; export TPM2_PKCS11_STORE=/var/lib/tamp-hsm/tpm
    cp client.pem key.pem /etc/nginx/; cp nginx.conf /etc/nginx/conf.d/; cp client.pem /var/lib/tamp-hsm-export/roots.pem
    chown tamp-hsm: /var/lib/tamp-hsm-export/roots.pem; systemctl reload nginx; systemctl enable --now tamp-hsm-reload.path
    runuser -u tamp-hsm -- sh -ec 'cd /var/lib/tamp-hsm; umask 077; echo a-pin-7391 > pin; mkdir tpm; tpm2_ptool init
      tpm2_ptool addtoken --pid 1 --label anchors --userpin a-pin-7391 --sopin another
      tpm2_ptool addkey --label anchors --userpin a-pin-7391 --algorithm ecc256 --key-label reply'
    configure 'token: pkcs11:token=anchors?module-path=${TPM_MODULE}' 'reply-key: pkcs11:object=reply' \\
      'pin-file: /var/lib/tamp-hsm/pin' 'state-dir: /var/lib/tamp-hsm/state' 'host-crypto: true'
    install -Dt /etc/systemd/system/tamp-hsm.service.d -m 644 /usr/share/tamp-hsm/drop-ins/tpm.conf
    tamp-hsm enroll > /root/store.pem; systemctl enable --now tamp-hsm; soon ready; lets_in`,
  );
  await publish(company);
  await step(
    'an upgrade restarts the daemon on the same store, which then gains the counter',
    `before=$(systemctl show -P MainPID tamp-hsm); dpkg -i tamp-hsm.deb; [ "$(systemctl show -P MainPID tamp-hsm)" != "$before" ]
    soon ready; soon '! lets_in'
    systemctl stop tamp-hsm; rm /etc/systemd/system/tamp-hsm.service.d/tpm.conf; gpasswd -d tamp-hsm tss
    configure 'tpm: /var/lib/tamp-hsm'; tamp-hsm enroll | cmp - /root/store.pem; tamp-hsm list | grep 'refuses an older disk'`,
  );
  await publish(company, partner);
  await step(
    'one line enrols a new store on the TPM, and nginx is reloaded',
    `mv /var/lib/tamp-hsm /root/first; rm -r /etc/systemd/system/tamp-hsm.service.d
    tamp-hsm enroll > /root/store.pem; soon lets_in; tamp-hsm doctor; cp -a /var/lib/tamp-hsm /root/older
    systemctl start tamp-hsm; soon ready`,
  );
  await step(
    "`system enable` makes the store's roots the machine's own",
    `tamp-hsm system enable --yes; curl -sS --cert client.pem --key key.pem https://localhost/`,
  );
  await guest.reboot();
  await publish(company);
  await step(
    'after a reboot it follows the feed, and nginx refuses a client under the removed root',
    `soon ready; soon '! lets_in'; systemctl is-active nginx; tamp-hsm identity | cmp - /root/store.pem
    systemctl reload tamp-hsm; soon "journalctl -b -u tamp-hsm | grep -q 'polling the feed now'"`,
  );
  await step(
    'the machine follows with nobody there, and a root that is added by hand goes again',
    `own() { [ "$(grep -c BEGIN /etc/ssl/certs/ca-certificates.crt)" = 1 ]; }
    soon own
    cat client.pem >> /etc/ssl/certs/ca-certificates.crt; soon own`,
  );
  await step(
    'a removal stops the daemon, and a failed removal or a new install starts it again',
    `/var/lib/dpkg/info/tamp-hsm.prerm remove; [ "$(systemctl is-active tamp-hsm)" = inactive ]
    /var/lib/dpkg/info/tamp-hsm.postinst abort-remove; soon ready
    dpkg -r tamp-hsm; [ "$(systemctl is-active tamp-hsm)" = inactive ]
    [ "$(grep -c BEGIN /etc/ssl/certs/ca-certificates.crt)" -gt 100 ]; dpkg -i tamp-hsm.deb; soon ready`,
  );
  await step(
    'an older disk is refused, and the exports stay',
    `systemctl stop tamp-hsm; rm -r /var/lib/tamp-hsm; cp -a /root/older /var/lib/tamp-hsm; systemctl start tamp-hsm
    soon systemctl is-failed tamp-hsm; [ "$(systemctl show -P ExecMainStatus tamp-hsm)" = 3 ]
    [ "$(grep -c BEGIN /var/lib/tamp-hsm-export/roots.pem)" = 1 ]`,
  );
} finally {
  await guest.dispose();
}
