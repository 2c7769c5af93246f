// What systemd and Prometheus see of the daemon.
import { once } from 'node:events';
import { chmodSync, existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { parseAnchor } from '../../src/core/anchor/anchor.js';
import { anchorForKey } from '../../src/core/anchor/build.js';
import { distrustExtensions } from '../../src/core/anchor/distrust.js';
import { summaryOf, unauditedChanges } from '../../src/host/daemon/summary.js';
import { blankRig, provisioned } from '../support/fixtures.js';
import { certificate, info, Key } from '../support/pki.js';
import { Remote } from '../support/remote.js';
import { ROOT, run } from '../support/rig.js';
import { add, query, update } from '../support/tamp.js';
import { FAULTY, metric, metricBecomes } from './watch.js';

const config = (name) => join(ROOT, 'native-config', name);
const expiring = (until, key = new Key()) => certificate(key, key, { until });

describe('the daemon, under its unit,', () => {
  const [, listed] = /^RestartPreventExitStatus=(.*)/m.exec(readFileSync(config('tamp-hsm.service'), 'utf8'));
  const finalCodes = listed.split(' ').map(Number);

  it.each(['crash-main', 'crash-worker'])('is restarted after a %s', async (fault) => {
    const daemon = await (await provisioned()).serve(['--wait'], FAULTY);
    daemon.rig.file('', fault);
    const [code] = await daemon.exited;
    expect(code).toBe(70);
    expect(finalCodes).not.toContain(code);
    expect(daemon.log).not.toMatch(/\n +at /);
  });

  it('waits for its address, which is exit 2 without --wait', async () => {
    const rig = await provisioned();
    const holder = createServer();
    await once(holder.listen(0, '127.0.0.1'), 'listening');
    const address = ['--listen', `127.0.0.1:${(holder.address() as AddressInfo).port}`];
    expect((await rig.cli(['daemon', ...address])).code).toBe(2);
    const daemon = rig.spawnDaemon(['--wait', ...address]);
    await daemon.logs('cannot listen');
    holder.close();
    await daemon.logs('the store is ready');
  });

  it('serves though the disk of an export is full, and gives up on a wrong path', async () => {
    const rig = await provisioned();
    expect(finalCodes).toContain(
      (await rig.cli(['daemon', '--wait', '--listen', '127.0.0.1:0', '--export', 'pem-bundle=no/folder']))
        .code,
    );
    const daemon = await rig.serve(['--wait', '--export', 'pem-bundle=/dev/full']);
    expect(daemon.log).toContain('no space left');
    expect(await metric(daemon, 'exports_current')).toBe(0);
    expect((await daemon.send(query(1))).outcome).toBe('answered');
  });

  it('ends on SIGTERM while the token hangs', async () => {
    const rig = await provisioned();
    const remote = await new Remote(rig).start();
    const daemon = await rig.serve(['--token-timeout', '1'], { env: remote.env });
    await daemon.send(query(1));
    remote.signal('SIGSTOP');
    await daemon.stop('SIGTERM');
    expect(daemon.log).toContain('the process ends by force');
  });
});

it('ships units that systemd accepts', async () => {
  const units = ['tamp-hsm.service', 'tamp-hsm-reload.service', 'tamp-hsm-reload.path'].map(config);
  const { code, stderr } = await run('systemd-analyze', ['verify', ...units], {});
  expect(code).toBe(0);
  expect(stderr).not.toContain('tamp-hsm');
});

describe("the package's unit", () => {
  const packaged = readFileSync(join(ROOT, 'packaging/tamp-hsm.service'), 'utf8');

  it('restarts and confines the daemon as the unit for npm does', () => {
    const OWN =
      /^(?:Documentation|Condition|ExecStart|Environment|LoadCredential|StateDirectory|ReadWritePaths)/;
    const shared = (text) => text.match(/^\w+=.*/gm).filter((line) => !OWN.test(line));
    expect(shared(packaged)).toEqual(shared(readFileSync(config('tamp-hsm.service'), 'utf8')));
  });

  /** The checks of systemd's that find the unit open. */
  async function opened(dropIn) {
    const unit = blankRig().file(packaged, 'tamp-hsm.service');
    mkdirSync(`${unit}.d`);
    if (dropIn) writeFileSync(`${unit}.d/token.conf`, readFileSync(config(`drop-ins/${dropIn}`)));
    const verified = await run('systemd-analyze', ['verify', '--man=no', unit], {});
    expect(verified).toMatchObject({ code: 0, stderr: expect.not.stringContaining('tamp-hsm') });
    const { stdout } = await run('systemd-analyze', ['security', '--offline=yes', '--json=short', unit], {});
    return JSON.parse(stdout).flatMap(({ set, name }) => (set === false ? name : []));
  }

  const DEVICES = ['PrivateDevices=', 'ProtectClock='];
  const NETLINK = 'RestrictAddressFamilies=~AF_NETLINK';
  const NEEDS = {
    'network.conf': [NETLINK],
    'opencryptoki.conf': ['RemoveIPC=', 'SupplementaryGroups='],
    'pci.conf': [...DEVICES, 'DeviceAllow='],
    'smart-card.conf': [],
    'tpm.conf': [...DEVICES, 'SupplementaryGroups='],
    'usb.conf': [...DEVICES, NETLINK],
  };

  it.each(readdirSync(config('drop-ins')))(
    'is opened by %s for what that token needs, and no more',
    async (name) => {
      const [before, after] = await Promise.all([opened(undefined), opened(name)]);
      const added = after.filter((check) => !before.includes(check));
      expect(new Set(added)).toEqual(new Set(NEEDS[name].filter((check) => !before.includes(check))));
    },
  );
});

it('ships alert rules that promtool accepts, and that fire when they should', async () => {
  expect(await run('promtool', ['check', 'rules', config('alerts.yml')], {})).toMatchObject({ code: 0 });
  expect(await run('promtool', ['test', 'rules', config('alerts.test.yml')], {})).toMatchObject({ code: 0 });
});

it('moves the next expiry on as time passes, while the soonest stays', async () => {
  const daemon = await (
    await provisioned({ anchors: [expiring('2023-01-01'), expiring('2090-01-01')] })
  ).serve();
  const soon = Math.ceil(Date.now() / 1000) + 4;
  await daemon.send(update(1, [add(expiring(new Date(soon * 1000).toISOString()))]));
  expect(await metric(daemon, 'next_expiry_timestamp_seconds')).toBe(soon);
  await metricBecomes(daemon, 'next_expiry_timestamp_seconds', Date.parse('2090-01-01') / 1000);
  expect(await metric(daemon, 'soonest_expiry_timestamp_seconds')).toBe(Date.parse('2023-01-01') / 1000);
});

describe('the figures and the log', () => {
  const [apex, root] = [info(new Key()), expiring('2090-01-01')].map((der) => parseAnchor(der));

  it('count a distrust record as neither a root nor an expiry', () => {
    const bad = parseAnchor(expiring('2030-01-01'));
    const record = anchorForKey(bad.name, bad.key, { extensions: distrustExtensions('byApex') });
    expect(summaryOf([apex, root, record], 0)).toMatchObject({
      anchors: { identity: 1 },
      distrusted: 1,
      expiries: [Date.parse('2090-01-01') / 1000],
    });
  });

  it('name a change that no request of this daemon explains', () => {
    const removed = [root.keyId.toString('hex')];
    expect(unauditedChanges([apex, root], [apex], { added: [], removed })).toBeUndefined();
    expect(unauditedChanges([apex, root], [apex])).toMatchObject({ removed });
  });

  it('have a series for each refusal before the first one comes', async () => {
    const daemon = await (await provisioned()).serve();
    expect(await metric(daemon, 'requests_total{type="update",outcome="signatureFailure"}')).toBe(0);
  });
});

describe('the reload unit', () => {
  /** Runs its commands as systemd would, with a `systemctl` that knows only the units that have a file. */
  async function reload(units, installed) {
    const rig = blankRig();
    const text = readFileSync(config('tamp-hsm-reload.service'), 'utf8')
      .replaceAll('\\\n', ' ')
      .replaceAll('$$', '$')
      .replaceAll('/var/lib/tamp-hsm-export', rig.dir);
    const commands = [...text.matchAll(/^ExecStart\w*=(.*)/gm)].map(([, line]) =>
      line.startsWith('-') ? `{ ${line.slice(1)} || true; }` : line,
    );
    chmodSync(rig.file('#!/bin/sh\ntest -e "$2" && { test "$1" = cat || . "./$2"; }', 'systemctl'), 0o755);
    for (const [name, script] of Object.entries({ changed: '', ...installed })) rig.file(script, name);
    const env = { PATH: `${rig.dir}:${process.env.PATH}`, UNITS: units };
    const { code } = await run('sh', ['-c', commands.join(' && ')], { cwd: rig.dir, env });
    return {
      code,
      left: ['changed', 'reloading', 'reached'].filter((name) => existsSync(join(rig.dir, name))),
    };
  }

  it('passes over a program that is not installed', async () => {
    expect(await reload('nginx mail', { mail: 'touch reached' })).toEqual({ code: 0, left: ['reached'] });
  });

  it('goes on after one that fails, and leaves the file that the daemon waits on', async () => {
    expect(await reload('nginx mail', { nginx: 'false', mail: 'touch reached' })).toEqual({
      code: 1,
      left: ['reloading', 'reached'],
    });
  });
});
