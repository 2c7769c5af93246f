// A daemon that follows a feed, behind a real nginx.
import { existsSync, mkdirSync, readFileSync, renameSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, it } from 'vitest';
import { metric } from '../daemon/watch.js';
import { provisioned } from '../support/fixtures.js';
import { manager } from '../support/own.js';
import { certificate, Key, pem } from '../support/pki.js';
import { until } from '../support/rig.js';
import { nginx, tinyproxy, webServer } from '../support/servers.js';
import { query, UPDATE } from '../support/tamp.js';

const [publisher, a, b, local] = [new Key(), new Key(), new Key(), new Key()];
const ROOTS = new Map([a, b].map((key) => [key, pem(certificate(key))]));

async function site(...managers) {
  const rig = await provisioned({ anchors: [manager(publisher, [UPDATE]), certificate(local), ...managers] });
  mkdirSync(join(rig.dir, 'www/receipts'), { recursive: true });
  const { url } = await nginx(
    rig,
    'root www; location /receipts/ { dav_methods PUT; client_max_body_size 50m; }',
  );
  let second = 0;
  /** nginx's tag has the file's time in whole seconds. */
  const serve = (bytes) => {
    const file = rig.file(bytes);
    utimesSync(file, ++second, second);
    renameSync(file, join(rig.dir, 'www/feed'));
  };
  const publish = async (roots, key = publisher, out = 'feed') => {
    await rig.ok(
      'publish',
      ...roots.map((root) => rig.file(ROOTS.get(root))),
      '--key',
      rig.file(key.pem),
      '--out',
      out,
    );
    serve(rig.contents(out));
    return rig.contents(out);
  };
  const polls = () =>
    String(rig.contents('access.log'))
      .split('\n')
      .filter((line) => line.startsWith('GET'));
  const morePolls = (count, from = polls().length) => until(() => polls().length >= from + count, 'polls');
  const follow = (...args) => rig.serve(['--feed', `${url}feed`, '--feed-interval', '0.1', ...args]);
  return { rig, url, serve, publish, polls, morePolls, follow };
}

const holds = (rig, ...keys) =>
  until(
    async () =>
      String(await rig.listed()) === String([local, ...keys].map(({ hexId }): string => hexId).toSorted()),
    'the roots',
  );

it('takes each publication, exports and audits it, and then only asks whether it has changed', async () => {
  const { rig, publish, polls, morePolls, follow } = await site();
  await publish([a]);
  const daemon = await follow('--no-tamp', '--export', 'pem-bundle=roots.pem');
  await holds(rig, a);
  await publish([b]);
  await daemon.logs(b.hexId);
  await morePolls(2);
  expect(daemon.lines).toContainEqual(
    expect.objectContaining({ client: 'feed', added: [b.hexId], removed: [a.hexId] }),
  );
  expect(String(rig.contents('roots.pem'))).toContain(ROOTS.get(b));
  const before = rig.objectFiles;
  await morePolls(3);
  expect(polls().slice(-3)).toEqual(Array(3).fill('GET /feed 304'));
  expect(rig.objectFiles).toEqual(before);
  expect(await metric(daemon, 'feed_stale')).toBe(0);
  expect(await metric(daemon, 'feed_unnamed_anchors')).toBe(1);
  expect((await daemon.post(query(1))).status).toBe(404);
});

it('changes nothing for an old, forged, cut or HTML answer, and logs each once', async () => {
  const { rig, serve, publish, morePolls, follow } = await site();
  const [old, newest] = [await publish([a]), await publish([b])];
  const forged = await publish([a], new Key(), 'forged');
  serve(newest);
  const daemon = await follow();
  await holds(rig, b);
  const answers = { old, refused: forged, malformed: newest.subarray(0, 300) };
  for (const [reason, bytes] of [
    ...Object.entries(answers),
    ['malformed', '<html><title>Sign in</title></html>'] as const,
  ]) {
    serve(bytes);
    await morePolls(3);
    expect(await metric(daemon, `feed_error{reason="${reason}"}`)).toBe(1);
  }
  expect(daemon.lines.flatMap(({ feedError }) => feedError ?? [])).toEqual([
    'old',
    'refused',
    'malformed',
    'malformed',
  ]);
  await holds(rig, b);
});

it('calls a frozen feed stale, after a restart too, until a heartbeat comes', async () => {
  const { rig, publish, follow } = await site();
  await publish([a]);
  await (await follow('--feed-max-age', '3')).logs('the feed is stale');
  await rig.cleanups.pop()();
  const daemon = await follow('--feed-max-age', '3');
  await daemon.logs('the feed is stale: its newest verified publication is dated');
  expect(await metric(daemon, 'feed_stale')).toBe(1);
  await holds(rig, a);
  await publish([]);
  await daemon.logs('the feed is fresh again');
});

it('puts a receipt that status reads, through a proxy and with no port of its own', async () => {
  const { rig, url, publish, follow } = await site();
  await publish([a]);
  const daemon = await follow(
    '--listen',
    'none',
    '--proxy',
    await tinyproxy(rig),
    '--receipt-to',
    `${url}receipts/one`,
  );
  await until(() => existsSync(join(rig.dir, 'www/receipts/one')), 'the receipt');
  const { stdout } = await rig.ok(
    'status',
    '--receipts',
    'www/receipts',
    '--store-cert',
    rig.storeCert,
    '--json',
  );
  expect(JSON.parse(stdout).stores).toMatchObject([{ status: 'ok', apex: rig.apex.hexId }]);
  expect(readFileSync(join(rig.dir, 'proxy.log'), 'utf8')).toMatch(/GET http:.*\/feed[^]*PUT http:/);
  expect(daemon.url).toBeUndefined();
  expect(await daemon.stop('SIGTERM')).toBe(0);
});

it('retries a receipt, and follows a redirect but no loop', async () => {
  const { rig, url, publish } = await site();
  await publish([a]);
  let [puts, target] = [0, '/loop'];
  const other = await webServer(rig, ({ method }) =>
    method === 'PUT' ? { status: ++puts < 3 ? 503 : 201 } : { status: 302, headers: { Location: target } },
  );
  const daemon = await rig.serve(['--feed', other, '--feed-interval', '0.1', '--receipt-to', other]);
  await daemon.logs('"feedError":"httpStatus"');
  target = `${url}feed`;
  await daemon.logs('the receipt has been delivered');
  expect(puts).toBe(3);
  expect(await metric(daemon, 'feed_receipt_pending')).toBe(0);
});

it("calls an old publication old, even one that would change nothing or is another key's", async () => {
  const other = new Key();
  const { rig, serve, publish, morePolls, follow } = await site(manager(other, [UPDATE]));
  const [byOther, harmless] = [await publish([b], other, 'other'), await publish([a])];
  // A publication's time is in whole seconds.
  await sleep(1000);
  await publish([]);
  const daemon = await follow();
  await holds(rig, a);
  for (const bytes of [harmless, byOther]) {
    serve(bytes);
    await morePolls(3);
    expect(await metric(daemon, 'feed_error{reason="old"}')).toBe(1);
  }
  await holds(rig, a);
});
