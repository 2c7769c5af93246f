// npm run soak -- [MINUTES]: good and bad requests beside a named feed, at a steady pace, then the worst inputs,
// under a cap on memory. It fails if memory does not level off.
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseAnchor } from '../../src/core/anchor/anchor.js';
import { nextContents, NOTHING, signFeed } from '../../src/desk/publish/contents.js';
import { HEARTBEAT_CONTENT } from '../../src/core/common/own-oids.js';
import { encodeFeed, readFeed } from '../../src/core/message/feed.js';
import { signHeartbeat, withHeartbeat } from '../../src/core/message/heartbeat.js';
import { ALL_MODULES } from '../../src/core/message/target.js';
import { hostSigningKey } from '../../src/core/x509/signature.js';
import { webServer } from '../support/servers.js';
import { listOf, NULL, sequence, tlv } from '../../src/core/der/write.js';
import { certificate, ext, info, Key, leaf, named } from '../support/pki.js';
import { Rig } from '../support/rig.js';
import { add, MEDIA, QUERY, query, remove, signed, UPDATE, update } from '../support/tamp.js';

const minutes = Number(process.argv[2] ?? 30);
assert.ok(minutes > 0 && minutes <= 10_000, 'give the number of minutes');
const [MESSAGES_A_SECOND, SAMPLES] = [40, 30];
/** Node's heaps grow for some minutes before they settle, so a shorter run says nothing of a leak. */
const LEAST_MINUTES = 10;
/** From the second third of a run to the last. SoftHSM keeps a little of each destroyed object. */
const ALLOWED_MB = 10;
const keys = (count) => Array.from({ length: count }, () => new Key());
// More managers than the daemon keeps imported keys for.
const [managers, [delegate, visitor, publisher, timer]] = [keys(20), keys(4)];
const CAP_MB = 512;
const certs = [leaf(managers[0], { exts: [ext.maySign(QUERY)] }, delegate)];
const rig = await new Rig().provision({
  anchors: [
    ...keys(130).map((key) => certificate(key)),
    ...managers.map((key) => named(key, {}, QUERY)),
    named(publisher, {}, UPDATE),
    named(timer, {}, HEARTBEAT_CONTENT),
  ],
});

const rotating = keys(4).map((key) => parseAnchor(certificate(key)));
const feed = { contents: NOTHING, bytes: undefined, publications: 0, heartbeats: 0 };

const distrusted = keys(2).map((key) => parseAnchor(certificate(key)));

/** Each swaps a root, and every tenth a distrust record too, which starts a scan. */
function publish() {
  const [turn, isNew] = [Math.floor(feed.publications / 10), feed.publications % 10 === 0];
  const roots = [rotating[feed.publications++ % rotating.length]];
  feed.contents = nextContents(
    feed.contents,
    {
      roots,
      distrust: isNew ? [distrusted[turn % 2]] : [],
      undoDistrust: isNew ? [distrusted[(turn + 1) % 2]] : [],
      barred: [],
    },
    new Date(),
    () => {},
  );
  const ref = { target: ALL_MODULES, seqNum: BigInt(feed.publications) };
  const position = { name: 'soak', number: ref.seqNum };
  feed.bytes = signFeed(feed.contents, [], ref, hostSigningKey(publisher.privateKey), new Date(), {
    position,
  });
}

function beat() {
  const current = readFeed(feed.bytes);
  feed.bytes = withHeartbeat(current, signHeartbeat(current, hostSigningKey(timer.privateKey), new Date()));
  feed.heartbeats++;
}

function exchange(index) {
  const asked = query(rig.next(), { terse: index % 10 !== 9 });
  if (index % 50 === 0) {
    const title = `round ${index}`;
    return [
      'success,success',
      update(rig.next(), [remove(visitor), add(info(visitor, { title }))], { terse: true }),
    ];
  }
  if (index % 10 === 1) return ['signatureFailure', asked, visitor, { sid: tlv(0x80, rig.apex.id) }];
  if (index % 10 === 2) return ['seqNumFailure', query(1)];
  if (index % 10 === 3) return ['answered', asked, delegate, { certs }];
  return ['answered', asked, index % 2 ? rig.apex : managers[(index >> 1) % managers.length]];
}

function outsizeInputs() {
  const stranger = new Key();
  const crowd = Array(30_000).fill(remove(stranger));
  const bulky = Array(250).fill(add(tlv(0xa2, listOf(0x30, Array(32_000).fill(NULL)))));
  let nested = NULL;
  for (let depth = 0; depth < 20_000; depth++) nested = sequence(nested);
  return {
    '17 MiB': Buffer.alloc(17 * 2 ** 20),
    'nesting of 20,000': signed({ type: UPDATE, body: nested }, stranger),
    '30,001 entries': signed(update(1, [...crowd, remove(stranger)]), stranger),
    '30,000 entries, forged': signed(update(1, crowd), stranger),
    '8 million values, forged': signed(update(1, bulky), stranger),
    '100,000 certificates': signed(update(1, [remove(stranger)]), stranger, {
      certs: Array(100_000).fill(NULL),
    }),
  };
}

try {
  const receipts = { ofChanges: 0, ofHeartbeats: 0, lastDate: 0, scans: new Set() };
  publish();
  const url = await webServer(rig, ({ method }, body) => {
    if (method !== 'PUT') return { body: feed.bytes };
    const { publishedAt, heartbeatAt, scan } = rig.read(body).remarks.health;
    if (scan.last) receipts.scans.add(scan.last.at.getTime());
    const date = (heartbeatAt ?? publishedAt).getTime();
    if (date > receipts.lastDate) receipts[heartbeatAt ? 'ofHeartbeats' : 'ofChanges']++;
    receipts.lastDate = date;
    return { status: 204 };
  });
  // The kernel refuses the process any more writable memory than this, whether it is resident or not.
  const wrapper = ['prlimit', `--data=${CAP_MB * 2 ** 20}`];
  const daemon = await rig.serve(
    [
      '--feed',
      url,
      '--feed-interval',
      '0.2',
      '--receipt-to',
      url,
      '--export',
      'pem-bundle=roots.pem',
      '--scan',
      '/usr/share/ca-certificates',
    ],
    { wrapper },
  );
  const [samples, start] = [[], performance.now()];
  const seconds = () => (performance.now() - start) / 1000;
  for (let index = 0; samples.length < SAMPLES; index++) {
    const pace = sleep(1000 / MESSAGES_A_SECOND);
    const [outcome, message, key, parts] = exchange(index);
    assert.equal(String((await daemon.send(message, key, parts)).outcome), outcome);
    // A change, and then two heartbeats for it, each about two seconds after the last.
    if (index % 80 === 79) (index % 240 === 239 ? publish : beat)();
    await pace;
    if (seconds() < ((samples.length + 1) * minutes * 60) / SAMPLES) continue;
    // Clean-up follows a reply.
    await sleep(500);
    samples.push({ megabytes: daemon.memory('VmRSS'), objects: Object.keys(rig.objectFiles).length });
    const { megabytes, objects } = samples.at(-1);
    console.log(
      `${seconds().toFixed(0)} s: ${index + 1} messages, ${megabytes.toFixed(1)} MB, ${objects} objects`,
    );
  }
  console.log(
    `${feed.publications} publications with ${receipts.ofChanges} receipts, ${feed.heartbeats} heartbeats with ${receipts.ofHeartbeats}, ${receipts.scans.size} scans`,
  );
  assert.ok(receipts.ofChanges >= 0.9 * feed.publications - 1, 'publications lack receipts');
  assert.ok(receipts.ofHeartbeats >= 0.9 * feed.heartbeats - 1, 'heartbeats lack receipts');
  assert.ok(receipts.scans.size >= feed.publications / 10 - 1, 'distrusts lack scans');
  const thirds = [0, 1, 2].map((third) => samples.slice((third * SAMPLES) / 3, ((third + 1) * SAMPLES) / 3));
  const medians = (field) =>
    thirds.map((third) => third.map((sample) => sample[field]).toSorted((a, b) => a - b)[third.length >> 1]);
  const [objects, memory] = [medians('objects'), medians('megabytes')];
  console.log(`median memory in each third: ${memory.map((each) => each.toFixed(1)).join(', ')} MB`);
  assert.equal(objects[2], objects[0], 'objects pile up on the token');
  if (minutes < LEAST_MINUTES) console.log(`memory is not judged in a run of under ${LEAST_MINUTES} minutes`);
  else assert.ok(memory[2] - memory[1] < ALLOWED_MB, 'memory does not level off');

  const inputs = Object.entries(outsizeInputs());
  const post = (body) => daemon.http('POST', '/', body, MEDIA[UPDATE]);
  for (const [name, body] of inputs) {
    const started = performance.now();
    const { status, bytes } = await post(body);
    const took = Math.round(performance.now() - started);
    console.log(`${name}: ${status === 200 ? rig.read(bytes).outcome : `HTTP ${status}`} in ${took} ms`);
    assert.ok(took < 2000);
  }
  await Promise.all(Array.from({ length: 60 }, (_, index) => post(inputs[index % inputs.length][1])));
  console.log(`after 60 of those at once, memory has peaked at ${Math.round(daemon.memory('VmHWM'))} MB`);
  for (const body of [Buffer.alloc(33 * 2 ** 20), encodeFeed([inputs[4][1]], inputs[4][1])]) {
    feed.bytes = body;
    await sleep(3000);
  }
  assert.equal((await daemon.send(query(rig.next()))).outcome, 'answered');
  console.log(
    `after two outsize feeds, at ${Math.round(daemon.memory('VmHWM'))} MB, under a cap of ${CAP_MB} MB`,
  );
} finally {
  await rig.dispose();
}
