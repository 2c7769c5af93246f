import { describe, expect, it } from 'vitest';
import { expectStatuses, ok, OK, openStore } from '../support/fixtures.js';
import { lift, manager, record } from '../support/own.js';
import {
  ANY_CONTENT,
  certificate,
  controls,
  ext,
  info,
  Key,
  leaf,
  named,
  names,
  subtrees,
} from '../support/pki.js';
import { add, apexUpdate, changeInfo, query, remove, UPDATE, update } from '../support/tamp.js';

const [bad, desk] = [new Key(), new Key()];
const distrust = (key) => [remove(key), add(record(key))];
const send = (store, entries, key = store.apex) => store.outcome(update(store.rig.next(), entries), key);

it.each([
  ['a removal', [remove(bad)], ['notAuthorized']],
  ['an addition', [add(certificate(bad))], ['improperTAAddition']],
  [
    'a removal and an addition',
    [remove(bad), add(certificate(bad))],
    ['notAuthorized', 'improperTAAddition'],
  ],
  ['a change into an anchor', [changeInfo(bad, { path: controls(bad.name) })], ['improperTAChange']],
  ['the lift of an earlier record', [lift(bad, new Date('2020-01-01'))], OK],
  ['the same distrust again', distrust(bad), ok(2)],
])('keeps a record through %s, even from the apex', async (_what, entries, statuses) => {
  const store = await openStore({ anchors: [certificate(bad)] });
  expect(await send(store, distrust(bad))).toEqual(ok(2));
  expect(await send(store, entries)).toEqual(statuses);
  await store.reopen();
  expect(await store.held()).toEqual([record(bad, { byApex: true })]);
});

it('takes the root again once the record is lifted, and a second lift leaves that root alone', async () => {
  const [store, root] = [await openStore(), named(bad)];
  await send(store, distrust(bad));
  expect(await send(store, [lift(bad), add(root), lift(bad)])).toEqual(ok(3));
  expect(await store.held()).toEqual([root]);
});

it('lets a distrusted key sign nothing, certify nothing and become no apex', async () => {
  const [store, below] = [
    await openStore({ apexAnchor: named(desk), apex: desk, anchors: [manager(bad, [ANY_CONTENT])] }),
    new Key(),
  ];
  const maySign = { exts: [ext.maySign(ANY_CONTENT)] };
  const certs = [certificate(bad, store.apex, maySign), leaf(bad, maySign, below)];
  expect(await store.outcome(query(1), below, { certs })).toBe('answered');
  await send(store, distrust(bad));
  expect(await store.outcome(query(2), bad)).toBe('notAuthorized');
  expect(await store.outcome(query(2), below, { certs })).toBe('noTrustAnchor');
  expect(await store.outcome(apexUpdate(store.rig.next(), info(bad)))).toEqual(['improperTAAddition']);
  expect(await store.outcome(apexUpdate(store.rig.next(), record(below)))).toEqual(['improperTAAddition']);
});

it("lets a manager lift its own record but not the apex's, nor pass its own off as that", async () => {
  const [store, other] = [await openStore({ anchors: [manager(desk, [ANY_CONTENT])] }), new Key()];
  await send(store, distrust(bad));
  await expectStatuses(
    store,
    [
      ["a record that claims to be the apex's", add(record(other, { byApex: true })), 'success'],
      ['lifting that', lift(other), 'success'],
      ["lifting the apex's", lift(bad), 'notAuthorized'],
      ['its own record for the same key', add(record(bad)), 'success'],
      ["lifting the apex's after that", lift(bad), 'notAuthorized'],
    ],
    desk,
  );
});

describe('a limited manager', () => {
  const limits = { names: subtrees([names.dns('partner.example')]) };
  const limited = named(desk, limits, UPDATE);

  it('distrusts an anchor of its own part, and the record carries its limits', async () => {
    const store = await openStore({ anchors: [limited, named(bad, limits)] });
    expect(await send(store, distrust(bad), desk)).toEqual(ok(2));
    const stored = (await store.store.read()).state.anchors.at(-1);
    expect(stored.distrust).toBe('byManager');
    expect(stored.limits.names.permitted.size).toBe(1);
    expect(await send(store, [lift(bad)], desk)).toEqual(OK);
  });

  it.each([
    ['a root beyond its limits', [certificate(bad)], ['notAuthorized', 'improperTAAddition']],
    ['a key that the store does not hold', [], ['success', 'notAuthorized']],
  ])('cannot distrust %s', async (_what, anchors, statuses) => {
    const store = await openStore({ anchors: [limited, ...anchors] });
    expect(await send(store, distrust(bad), desk)).toEqual(statuses);
  });

  it("cannot lift an unlimited manager's record", async () => {
    const free = new Key();
    const store = await openStore({ anchors: [limited, manager(free, [UPDATE])] });
    await send(store, distrust(bad), free);
    expect(await send(store, [lift(bad)], desk)).toEqual(['notAuthorized']);
  });
});
