// npm run power-cuts -- PACKAGES [CUTS]: cuts a guest's power while a store on SoftHSM and one on its TPM commit. It needs root.
import assert from 'node:assert/strict';
import { existsSync, mkdirSync, readFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { certificate, info, Key } from '../support/pki.js';
import { Random } from '../support/random.js';
import { until } from '../support/rig.js';
import { add, MEDIA, remove, signed, UPDATE, update } from '../support/tamp.js';
import { Guest } from './guest.js';

const KINDS = ['softhsm', 'tpm'];
const EACH_BOOT = 400;
const [guest, random] = [new Guest(resolve(process.env.INIT_CWD ?? '.', process.argv[2])), new Random(5934)];
const { rig } = guest;
const apex = new Key();
/** Request N puts root N in place of the one before, so a store holds exactly one. */
const roots = [new Key()];
const confirmedBy = (kind) => {
  const path = join(rig.dir, `${kind}.confirmed`);
  return existsSync(path) ? Number(readFileSync(path, 'utf8').trim().split('\n').at(-1)) : 0;
};

try {
  rig.file(info(apex), 'apex.ta');
  rig.file(certificate(roots[0]), 'first.der');
  mkdirSync(join(rig.dir, 'requests'));
  await guest.boot();
  await guest.run(`dpkg -i tamp-hsm.deb
    for kind in ${KINDS.join(' ')}; do tamp-hsm enroll --$kind /srv/$kind --apex apex.ta --anchors first.der; done; sync`);

  const [held, totals] = [
    { softhsm: 0, tpm: 0 },
    { cuts: 0, unconfirmed: 0, lockoutCounts: 0 },
  ];
  for (; totals.cuts < Number(process.argv[3] ?? 20); totals.cuts++) {
    while (roots.length < Math.max(held.softhsm, held.tpm) + EACH_BOOT) {
      const number = roots.push(new Key()) - 1;
      const entries = [remove(roots[number - 1]), add(certificate(roots[number]))];
      rig.file(signed(update(number, entries), apex), `requests/${number}`);
    }
    for (const [index, kind] of KINDS.entries())
      await guest.run(`tamp-hsm daemon --${kind} /srv/${kind} --listen 127.0.0.1:900${index} > /run/${kind}.log 2>&1 &
        soon grep -q ready /run/${kind}.log`);
    for (const [index, kind] of KINDS.entries())
      await guest.run(`for number in $(seq ${held[kind] + 1} ${roots.length - 1}); do
          curl -fsS -H 'Content-Type: ${MEDIA[UPDATE]}' --data-binary @requests/$number http://127.0.0.1:900${index}/
          echo $number >> ${kind}.confirmed
        done > /dev/null 2>&1 &`);
    await until(() => KINDS.every((kind) => confirmedBy(kind) > held[kind]), 'a commit on each store');
    await sleep(random.pick([0, 300, 700, 1100, 1900, 2300, 3100]));
    await guest.cutPower();

    await guest.boot();
    const counts = await guest.run('tpm2_getcap properties-variable; tpm2_dictionarylockout --clear-lockout');
    totals.lockoutCounts += Number(/LOCKOUT_COUNTER: (\w+)/.exec(counts)[1]);
    for (const kind of KINDS) {
      const { anchors } = JSON.parse(await guest.run(`tamp-hsm list --${kind} /srv/${kind} --json`));
      assert.equal(anchors.length, 2, `${kind}: a request was applied in part`);
      held[kind] = roots.findIndex(({ hexId }) => hexId === anchors[1].keyId);
      assert.ok(held[kind] >= confirmedBy(kind), `${kind}: a confirmed request was lost`);
      if (held[kind] > confirmedBy(kind)) totals.unconfirmed++;
    }
    console.log(`cut ${totals.cuts + 1}: ${JSON.stringify(held)}`);
  }
  console.log({ ...totals, commits: held });
} finally {
  await guest.dispose();
}
