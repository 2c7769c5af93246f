import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterEach, beforeEach, describe, expect, it, vi } from 'vitest';
import { parseAnchor } from '../../src/core/anchor/anchor.js';
import { distrustRecord } from '../../src/core/anchor/distrust-record.js';
import { checkLive } from '../../src/desk/status/live.js';
import { sourceFor, checkReceipts } from '../../src/desk/status/receipts.js';
import { withRecord } from '../../src/desk/status/record-file.js';
import { applyRecord, lastUsedBy } from '../../src/desk/status/record.js';
import { survey } from '../../src/desk/status/survey.js';
import { hostSigningKey } from '../../src/core/x509/signature.js';
import { certificate, info, Key, named } from '../support/pki.js';
import { add, adjust, apexUpdate, QUERY, query, remove, UPDATE, update } from '../support/tamp.js';
import { serveStores, SimulatedStore } from './stores.js';

const [apex, nextApex, monitor, manager, a, b] = Array.from({ length: 6 }, () => new Key());
const [rootA, rootB, managerAnchor] = [certificate(a), certificate(b), named(manager, {}, QUERY, UPDATE)];
const ANCHORS = [info(apex), named(monitor, {}, QUERY), managerAnchor, rootA];
const recordForA = distrustRecord(parseAnchor(rootA), new Date()).der;

let [dir, path, store, server] = [];
let number = 1;
const next = () => number++;
const change = (key, ...entries) => store.apply(update(next(), entries), key);
const rotate = () => store.apply(apexUpdate(next(), info(nextApex)), apex);

beforeEach(async () => {
  dir = mkdtempSync(join(tmpdir(), 'tamp-record-'));
  path = join(dir, 'record.json');
  store = new SimulatedStore('one', ANCHORS);
  server = await serveStores([store]);
});

afterEach(() => {
  vi.useRealTimers();
  server.close();
  rmSync(dir, { recursive: true });
});

async function recorded(check, { accept = false, signerKey = undefined } = {}) {
  const now = new Date();
  const checks = await withRecord(path, async (entries) => {
    const found = await check(entries);
    return applyRecord(found, entries, { now, signerKey, accepted: new Set(accept ? [found[0].url] : []) });
  });
  const [{ status, problems, notes }] = survey(checks, undefined, 0, now).stores;
  return { status, said: [...problems, ...notes].join('\n') };
}

function look({ key = monitor, probe = true, accept = false } = {}) {
  const signer = hostSigningKey(key.privateKey);
  const signerKey = signer.key.fingerprint;
  const session = { signer, nextSeqNum: () => BigInt(next()), transport: { timeoutMs: 60_000 } };
  const address = { url: store.url, certificates: [store.certificate] };
  const pace = { concurrency: 1, onProgress() {} };
  return recorded(
    (entries) =>
      checkLive([address], session, pace, (check) =>
        probe ? lastUsedBy(signerKey, check, entries) : undefined,
      ),
    { accept, signerKey },
  );
}

const is = (status, words = '') => ({ status, said: expect.stringContaining(words) });

/** Records the store after `changes`, and then puts it back to where it was before them. */
async function restoreAfter(changes, options = {}) {
  const backup = store.state;
  changes();
  expect(await look(options)).toEqual(is('ok'));
  store.state = backup;
}

describe('a restored store', () => {
  it('is rolled back, and is told what it has lost', async () => {
    await restoreAfter(() => change(manager, add(rootB)));
    expect(await look()).toEqual(is('rolledBack', `it has lost ${b.hexId}`));
  });

  it('shows by its counters alone, without the probe', async () => {
    await restoreAfter(() => change(manager, add(rootB)));
    expect(await look({ probe: false })).toEqual(is('rolledBack', `the counter of ${manager.hexId}`));
  });

  it('stays rolled back until both its counters and its anchors have caught up', async () => {
    await restoreAfter(() => change(manager, remove(a)));
    expect(await look()).toEqual(is('rolledBack'));
    store.apply(query(next()), manager);
    expect(await look()).toEqual(is('rolledBack', `it holds ${a.hexId}`));
    change(manager, remove(a), add(rootB));
    expect(await look()).toEqual(is('ok', 'caught up'));
    expect(await look()).toEqual({ status: 'ok', said: '' });
  });

  it("stays rolled back while a signer's old requests could be replayed", async () => {
    await restoreAfter(() => change(manager, add(rootB)));
    await look();
    change(apex, add(rootB));
    expect(await look()).toEqual(is('rolledBack', `the counter of ${manager.hexId}`));
  });

  it('is not mended by another version of a root that had been removed', async () => {
    await restoreAfter(() => change(manager, remove(a)));
    await look();
    change(manager, remove(a), add(certificate(a, a, { serial: 2 })));
    expect(await look()).toEqual(is('rolledBack'));
  });

  it('is ok once the operator accepts it, and is watched from there', async () => {
    await restoreAfter(() => change(manager, add(rootB)));
    expect(await look({ accept: true })).toEqual(is('ok', 'accepted'));
    await restoreAfter(() => change(manager, remove(a)));
    expect(await look()).toEqual(is('rolledBack'));
  });

  it('is seen by the very key that made the lost change', async () => {
    await restoreAfter(() => change(apex, add(rootB)), { key: apex });
    expect(await look({ key: apex })).toEqual(is('rolledBack'));
    expect(await look({ key: apex })).toEqual(is('rolledBack'));
  });

  it('is seen even if every manager has signed again since', async () => {
    await restoreAfter(() => change(manager, remove(a)));
    store.apply(query(next()), manager);
    expect(await look()).toEqual(is('rolledBack', a.hexId));
  });

  it('is only noted if it has lost nothing but our own queries', async () => {
    await restoreAfter(() => {});
    expect(await look()).toEqual(is('ok', 'has lost no anchor'));
  });

  it('stays rolled back while it cannot be reached, and cannot be accepted unseen', async () => {
    await restoreAfter(() => change(manager, add(rootB)));
    await look();
    store.down = true;
    expect(await look({ accept: true })).toEqual(is('rolledBack', 'did not reply'));
    store.down = false;
    expect(await look()).toEqual(is('rolledBack'));
  });

  it('is still seen after an outage, and at a new URL', async () => {
    await restoreAfter(() => change(manager, add(rootB)));
    store.path = '/moved';
    expect(await look()).toEqual(is('failed'));
    store.url = new URL(store.path, store.url);
    expect(await look()).toEqual(is('rolledBack'));
  });

  it('has failed, with the reason, if it no longer knows the key that asks', async () => {
    await restoreAfter(rotate, { key: nextApex });
    expect(await look({ key: nextApex })).toEqual(is('failed', 'it knew this key before'));
  });

  it('needs its lost distrust record back, and not just the root gone', async () => {
    const backup = store.state;
    store = Object.assign(store, { state: new SimulatedStore('one', ANCHORS.with(3, recordForA)).state });
    await look();
    store.state = backup;
    expect(await look({ probe: false })).toEqual(is('rolledBack', 'lost the distrust record'));
    change(apex, remove(a));
    expect(await look()).toEqual(is('rolledBack', 'lost the distrust record'));
    change(apex, add(recordForA));
    expect(await look()).toEqual(is('ok'));
  });
});

describe('the apex', () => {
  it('may be replaced, and must not come back', async () => {
    await look();
    const backup = store.state;
    rotate();
    expect(await look()).toEqual(is('ok', 'its apex is new'));
    store.state = backup;
    expect(await look({ probe: false })).toEqual(is('rolledBack', 'superseded'));
    rotate();
    expect(await look()).toEqual(is('ok', 'caught up'));
  });

  it('is seen to have gone back to one from before the record began', async () => {
    await restoreAfter(rotate);
    expect(await look()).toEqual(is('rolledBack', `it has lost the apex ${nextApex.hexId}`));
  });

  it('stays accepted once a superseded one is accepted', async () => {
    await look();
    await restoreAfter(rotate);
    await look({ accept: true });
    expect(await look()).toEqual(is('ok'));
  });
});

describe('a manager', () => {
  beforeEach(async () => {
    change(manager, add(rootB));
    await look();
  });

  it('may be removed, and later added again', async () => {
    change(apex, remove(manager));
    expect(await look()).toEqual(is('ok'));
    change(apex, add(managerAnchor));
    expect(await look()).toEqual(is('ok'));
  });

  it('may be removed and added again between two runs, which is noted', async () => {
    change(apex, remove(manager));
    change(apex, add(managerAnchor));
    expect(await look()).toEqual(is('ok', 'is 0 again'));
  });

  it('counts as a rollback if its counter starts again while other anchors change', async () => {
    change(apex, remove(manager), remove(b));
    change(apex, add(managerAnchor));
    expect(await look()).toEqual(is('rolledBack'));
  });

  it('is not brought back unnoticed by a restore', async () => {
    await restoreAfter(() => change(apex, remove(manager)));
    store.apply(adjust(next()), apex);
    expect(await look()).toEqual(is('rolledBack', `it holds ${manager.hexId}`));
  });
});

describe('the record file', () => {
  it.each([
    ['empty', () => ''],
    ['cut short', (text) => text.slice(0, 200)],
    ['changed in one number', (text) => text.replace('"0"', '"7"')],
    ['some other JSON', () => '{"stores": []}'],
  ])('is refused and left alone if it is %s', async (_how, damage) => {
    await look();
    const damaged = damage(readFileSync(path, 'utf8'));
    writeFileSync(path, damaged);
    await expect(look()).rejects.toMatchObject({
      code: 'ERR_FILE',
      message: expect.stringContaining('damaged'),
    });
    expect(readFileSync(path, 'utf8')).toBe(damaged);
  });

  it('is used by one run at a time', async () => {
    await restoreAfter(() => change(manager, add(rootB)));
    expect(await Promise.all([look(), look(), look()])).toEqual(Array(3).fill(is('rolledBack')));
  });

  it('is not written over if another host wrote it meanwhile', async () => {
    await expect(withRecord(path, async () => writeFileSync(path, 'theirs'))).rejects.toThrow(
      'changed it during this run',
    );
    expect(readFileSync(path, 'utf8')).toBe('theirs');
  });
});

describe('receipts', () => {
  const later = (minutes) => vi.setSystemTime(Date.now() + minutes * 60_000);

  function read(receipts, maxAgeMs = undefined) {
    const folder = join(dir, `receipts-${next()}`);
    mkdirSync(folder);
    receipts.forEach((receipt, index) => writeFileSync(join(folder, `${index}`), receipt));
    return recorded(() =>
      checkReceipts(folder, [sourceFor(store.certificate)], { now: new Date(), maxAgeMs, warn() {} }),
    );
  }

  it('do not make an old one a rollback, or let it stand for the store', async () => {
    const old = change(manager, add(rootB));
    later(1);
    const fresh = change(manager, remove(b));
    expect(await read([fresh, old])).toEqual(is('ok'));
    expect(await read([old])).toEqual(is('failed', 'its receipt is older'));
    expect(await read([old, fresh])).toEqual({ status: 'ok', said: '' });
  });

  it('show a restored store, which a receipt from before the restore does not clear', async () => {
    const backup = store.state;
    const before = change(manager, add(rootB));
    await read([before]);
    store.state = backup;
    later(1);
    expect(await read([before, change(apex, add(rootA))])).toEqual(is('rolledBack'));
    expect(await read([before])).toEqual(is('rolledBack'));
    later(1);
    expect(await read([change(manager, add(rootB))])).toEqual(is('ok', 'caught up'));
  });

  it('go by their counters within one second', async () => {
    later(0);
    const [first, second] = [change(manager, add(rootB)), change(manager, remove(b))];
    await read([first]);
    expect(await read([second, first])).toEqual(is('ok'));
    expect(await read([first])).toEqual(is('failed'));
  });

  it('are not hidden by one that is dated in the future', async () => {
    later(10_000);
    const ahead = change(manager, add(rootB));
    later(-10_000);
    expect(await read([ahead])).toEqual(is('ok', 'in the future'));
    expect(await read([ahead, change(manager, remove(b))])).toEqual({ status: 'ok', said: '' });
  });

  it('do not end an alarm by being dated in the future', async () => {
    const backup = store.state;
    later(10_000);
    const ahead = change(manager, add(rootB));
    later(-10_000);
    await read([ahead]);
    store.state = backup;
    later(1);
    expect(await read([change(apex, add(rootA))])).toEqual(is('rolledBack'));
    later(1);
    expect(await read([ahead])).toEqual(is('rolledBack'));
  });

  it('fail once they are older than the limit', async () => {
    const receipt = change(manager, add(rootB));
    later(5);
    expect(await read([receipt], 600_000)).toEqual(is('ok'));
    expect(await read([receipt], 60_000)).toEqual(is('failed', '5 minutes old'));
  });
});
