import { describe, expect, it } from 'vitest';
import { explanation } from '../../src/desk/approve/explain.js';
import { Approvable } from '../../src/desk/client/approving.js';
import { readEnvelope } from '../../src/core/message/envelope.js';
import { blankRig, provisioned } from '../support/fixtures.js';
import { manager, record, rule } from '../support/own.js';
import { ANY_CONTENT, certificate, dn, ext, info, Key, named, names, subtrees } from '../support/pki.js';
import { webServer } from '../support/servers.js';
import { add, apexUpdate, changeTbs, query, signed, UPDATE, update } from '../support/tamp.js';
import { onTerminal } from '../support/terminal.js';

const [ann, ben, apex, root] = [new Key(), new Key('ed25519'), new Key(), new Key()];
const APEX = info(apex, { exts: [rule(2, ann, ben)] });

it('gathers approvals in any order, even at once, and shows who is missing', async () => {
  const daemon = await (await provisioned({ apex, apexAnchor: APEX })).serve();
  const { rig } = daemon;
  const request = rig.file(signed(update(1, [add(certificate(root))]), apex));
  const to = ['--to', daemon.url, '--store-cert', rig.storeCert];
  const approve = (key) => ['approve', request, '--key', rig.file(key.pem)];
  const tally = async (...args) => JSON.parse((await rig.cli([...args, '--json'])).stdout).approvals;

  expect(await rig.cli(approve(ann))).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('pass --yes'),
  });
  expect(await rig.cli([...approve(apex), '--yes'])).toMatchObject({
    code: 2,
    stderr: expect.stringContaining("the signer's own key"),
  });
  expect(await onTerminal(rig, approve(ann), 'n')).toMatchObject({
    code: 1,
    screen: expect.stringContaining(`trust the root ${root.hexId}`),
  });
  expect(await tally('send', request, ...to)).toEqual({
    needed: 2,
    approved: [],
    missing: [ann.hexId, ben.hexId],
  });
  await onTerminal(rig, approve(ben), 'y');
  expect(await tally('inspect', request, '--signer', rig.file(APEX))).toEqual({
    needed: 2,
    approved: [ben.hexId],
    missing: [ann.hexId],
  });
  await Promise.all([ann, ben].map((key) => rig.ok(...approve(key), '--yes')));
  await rig.ok('send', request, ...to);
  expect(await rig.cli(['sync', rig.file(certificate(root)), '--key', rig.apexKey, ...to])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('then `approve`, then `send`'),
  });
});

it('does not send a rule to a store that would not enforce it', async () => {
  const daemon = await (await provisioned()).serve();
  const [{ rig }, plainStore] = [daemon, new Key()];
  // Its replies have no attributes of ours, as those of release 0.1.
  const url = await webServer(rig, async ({ headers }, body) => {
    const { contentType, payload } = readEnvelope(
      (await daemon.http('POST', '/', body, headers['content-type'])).bytes,
    );
    return { body: signed({ type: contentType, body: payload }, plainStore) };
  });
  const store = ['--to', url, '--store-cert', rig.file(certificate(plainStore))];
  expect(await rig.cli(['send', rig.file(signed(apexUpdate(1, APEX), rig.apex)), ...store])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('not sent: the request installs an approval rule'),
  });
  expect(await rig.listed('apex')).toEqual([rig.apex.hexId]);
});

it('approves for a signer with a key id of its own, given its anchor', async () => {
  const signer = new Key('p256', { id: Buffer.from('desk') });
  const anchor = manager(signer, [ANY_CONTENT], rule(1, ann));
  const rig = await provisioned({ anchors: [anchor] });
  const approve = ['approve', rig.file(signed(query(1), signer)), '--key', rig.file(ann.pem), '--yes'];
  expect(await rig.cli(approve)).toMatchObject({ code: 2, stderr: expect.stringContaining('--signer') });
  await rig.ok(...approve, '--signer', rig.file(anchor));
  await rig.ok('process', approve[1], '--out', 'reply');
});

it('keeps a name that would steer the terminal as text', async () => {
  const rig = blankRig();
  const hostile = certificate(new Key('p256', { name: dn('a\u001b[2J\nb') }));
  const { stdout } = await rig.ok(
    'approve',
    rig.file(signed(update(1, [add(hostile)]), apex)),
    '--key',
    rig.file(ann.pem),
    '--yes',
  );
  expect(stdout).not.toMatch(/[^\P{Cc}\n]|^b/mu);
});

describe('the plain words', () => {
  const disguised = new Key('p256', { id: ann.id });
  it.each([
    ['which stores', query(1), 'At EVERY store that trusts its signer'],
    ['a number that locks the key out', query(2n ** 62n), 'FAR AHEAD OF THE CLOCK'],
    [
      'a preset that locks a key out',
      update(1, [add(named(root, {}, UPDATE))], { presets: [[root, 2n ** 62n]] }),
      'FAR AHEAD OF THE CLOCK',
    ],
    [
      'a manager with no approvers',
      update(1, [add(named(root, {}, ANY_CONTENT))]),
      "needs NOBODY's approval",
    ],
    [
      'a root that a change makes a manager',
      update(1, [changeTbs(root, { exts: [ext.maySign(ANY_CONTENT)] })]),
      'into the MANAGER',
    ],
    ["a key behind another's key id", update(1, [add(info(disguised))]), 'whose key is'],
    [
      "a root's limits",
      update(1, [add(named(root, { names: subtrees([names.dns('a.example')]) }))]),
      'only dns:a.example',
    ],
    ['a distrust', update(1, [add(record(root))]), `distrust ${root.hexId}`],
    ['a new apex that sheds the rule', apexUpdate(1, info(apex)), "its requests need NOBODY's approval"],
    ['a clearing', apexUpdate(1, APEX, { clear: true }), 'REMOVE EVERY OTHER ANCHOR'],
  ])('show %s', (_what, message, words) => {
    expect(explanation(new Approvable(signed(message, apex))).join('\n')).toContain(words);
  });
});
