import { expect, it } from 'vitest';
import { contentsOf } from '../../src/desk/publish/contents.js';
import { readFeed } from '../../src/core/message/feed.js';
import { blankRig, provisioned } from '../support/fixtures.js';
import { manager, rule } from '../support/own.js';
import { certificate, info, Key, pem } from '../support/pki.js';
import { apexUpdate, communityUpdate, remove, signed, UPDATE, update } from '../support/tamp.js';

const [publisher, a, b, c] = [new Key(), new Key(), new Key(), new Key()];
const ROOTS = new Map([a, b, c].map((key) => [key, pem(certificate(key))]));

function desk(rig = blankRig()) {
  const publish = (roots, ...options) =>
    rig.cli([
      'publish',
      ...roots.map((key) => rig.file(ROOTS.get(key))),
      '--key',
      rig.file(publisher.pem),
      '--out',
      'feed',
      ...options,
    ]);
  const feed = () => readFeed(rig.contents('feed'));
  const removed = () =>
    [a, b, c].filter(({ spki }) => contentsOf(feed()).removed.some(({ der }) => der.equals(spki)));
  return { rig, publish, feed, removed };
}
const failure = (code, text) => ({ code, stderr: expect.stringContaining(text) });

it('shows what changes, guards removals, and forgets them only when pruned', async () => {
  const { publish, removed } = desk();
  await publish([a, b]);
  expect(await publish([c], '--max-removals', 1)).toMatchObject(failure(1, 'would lose 2 of its 2 roots'));
  expect((await publish([b])).stdout).toMatch(
    new RegExp(`^feed: published 1 root \\(\\+0 -1\\)\n  - ${a.hexId}`),
  );
  expect((await publish([])).stdout).toBe('feed: published 1 root (no change)\n');
  expect(removed()).toEqual([a]);
  await publish([c], '--prune');
  expect(removed()).toEqual([b]);
});

it('loses no removal when runs overlap', async () => {
  const { publish, feed, removed } = desk();
  await Promise.all([a, b, c].map((key) => publish([key])));
  const [held] = contentsOf(feed()).anchors;
  expect(removed()).toEqual([a, b, c].filter(({ id }) => !id.equals(held.keyId)));
});

it('does not carry on from a feed that is edited, or that another key signed, unless that key hands over', async () => {
  const { rig, publish, feed } = desk();
  await publish([a]);
  const [good, next] = [rig.contents('feed'), ['--key', rig.file(c.pem)]];
  rig.file(Buffer.concat([good.subarray(0, -1), Buffer.of(good.at(-1) ^ 1)]), 'feed');
  expect(await publish([b])).toMatchObject(failure(2, 'its signature does not verify'));
  rig.file(good, 'feed');
  expect(await publish([b], ...next)).toMatchObject(failure(2, '--previous-key'));
  const rotation = rig.file(signed(apexUpdate(feed().update.ref.seqNum + 1n, info(c)), publisher));
  expect((await publish([b], ...next, '--request', rotation)).code).toBe(0);
  expect(feed().carried).toHaveLength(1);
});

it('changes its key only along with a request that ends the old one', async () => {
  const { rig, publish } = desk();
  await publish([a]);
  const change = ['--key', rig.file(c.pem), '--previous-key', rig.file(publisher.pem)];
  expect(await publish([b], ...change)).toMatchObject(
    failure(2, "would still take the old key's publications"),
  );
  const withdrawal = rig.file(signed(update(1, [remove(publisher)]), new Key()));
  expect((await publish([b], ...change, '--request', withdrawal)).code).toBe(0);
});

it('keeps a root wrapped when --within-limits is forgotten', async () => {
  const { publish } = desk();
  await publish([a], '--within-limits');
  expect((await publish([a])).stdout).toContain('(no change)');
});

it("is not shown to an approver as another anchor's", async () => {
  const { rig, publish } = desk();
  await publish([a]);
  const approval = await rig.cli([
    'approve',
    'feed',
    '--key',
    rig.file(b.pem),
    '--signer',
    rig.file(info(c)),
    '--yes',
  ]);
  expect(approval).toMatchObject(failure(2, 'neither by the anchor from --signer'));
});

it('refuses a request that stores would skip, and keeps the target', async () => {
  const { rig, publish, feed } = desk();
  const request = (number) => [
    '--request',
    rig.file(signed(communityUpdate(number, { add: ['2.25.1'] }), b)),
  ];
  await publish([a], ...request(5), '--target-community', '2.25.7');
  expect(await publish([a], ...request(4))).toMatchObject(failure(2, 'stores would skip it'));
  await publish([a], ...request(6));
  expect(feed()).toMatchObject({
    carried: { length: 2 },
    update: { ref: { target: { communities: ['2.25.7'] } } },
  });
});

it('is approved, explained and processed as one file, for a store with no network', async () => {
  const { rig, publish } = desk(await provisioned({ anchors: [manager(publisher, [UPDATE], rule(1, c))] }));
  await publish([a, b], '--distrust', rig.file(ROOTS.get(b)));
  const process = ['process', 'feed', '--out', 'receipt'];
  expect(await rig.cli(process)).toMatchObject(failure(1, 'it has 0 of the 1 approvals'));
  await rig.ok('approve', 'feed', '--key', rig.file(c.pem), '--yes');
  expect(JSON.parse((await rig.ok('inspect', 'feed', '--json')).stdout)).toMatchObject({
    kind: 'feed',
    messages: [
      {
        approvals: { approved: [c.hexId] },
        entries: [{ action: 'remove' }, { distrusted: true }, { keyId: a.hexId }],
      },
    ],
  });
  expect((await rig.ok(...process)).stderr).toContain('2 anchors added');
  expect((await rig.ok(...process)).stderr).toContain('already');
  await rig.ok('inspect', 'receipt', '--request', 'feed', '--store-cert', rig.storeCert);
});
