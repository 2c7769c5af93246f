import * as fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { parseAnchor, parseStoredAnchor } from '../../src/core/anchor/anchor.js';
import { changeTo, encodeChange } from '../../src/core/anchor/change.js';
import { setsOf, trustInSet } from '../../src/core/anchor/trust.js';
import { unenforced } from '../../src/desk/client/replies.js';
import { OwnExt } from '../../src/core/common/own-oids.js';
import { integer, tlv } from '../../src/core/der/write.js';
import { exportAnchors } from '../../src/core/exports/export.js';
import { findPath } from '../../src/core/path/search.js';
import { compareAnchors } from '../../src/core/anchor/difference.js';
import { initialState } from '../../src/core/processor/initial.js';
import { decide } from '../../src/core/processor/process.js';
import { formatOf, trustOf } from '../../src/core/processor/state.js';
import { parseCertificate } from '../../src/core/x509/certificate.js';
import { verifyOnHost } from '../../src/core/x509/signature.js';
import { expectStatuses, OK, openStore } from '../support/fixtures.js';
import { lift, manager, record } from '../support/own.js';
import {
  ANY_CONTENT,
  certificate,
  controls,
  ext,
  extension,
  info,
  Key,
  leaf,
  named,
  names,
  RED,
  subtrees,
} from '../support/pki.js';
import { issued, rootIn, setsExtension, setsTag } from '../support/sets.js';
import {
  add,
  apexUpdate,
  changeInfo,
  communityUpdate,
  remove,
  signed,
  UPDATE,
  update,
} from '../support/tamp.js';

const [apex, team, colleague, deputy, web, login, shared, own, fresh, leaked] = Array.from(
  { length: 10 },
  () => new Key(),
);
const heldTo = (key, ...sets) => manager(key, [ANY_CONTENT], setsExtension(sets));
const only = subtrees([names.dns('example.com')]);
const changeInto = (der) => tlv(0xa3, encodeChange(changeTo(parseAnchor(der))));
const ANCHORS = [
  heldTo(team, 'partners'),
  manager(colleague, [UPDATE]),
  issued(web),
  rootIn(login, 'mtls'),
  rootIn(shared, 'default', 'partners'),
  rootIn(own, 'partners'),
  record(leaked, { byApex: true }),
];
const [NO, IMPROPER] = ['notAuthorized', 'improperTAAddition'];

const CRYPTO = {
  verify: verifyOnHost,
  verifyOnce: verifyOnHost,
  unwrap: () => undefined,
  checkCanVerify() {},
  checkCanUnwrap() {},
};

/** The real processor with no token, for tables and thousands of requests. */
class Memory {
  state;
  #number = 1;

  constructor(anchors = ANCHORS) {
    const sourced = (der) => ({ anchor: parseAnchor(der), source: 'test' });
    const given = { apex: sourced(named(apex)), anchors: anchors.map(sourced) };
    this.state = initialState({ name: { uri: 'urn:example:a' }, communities: [], ...given }, CRYPTO);
  }

  send(request, key, certs = []) {
    const decision = decide(
      this.state,
      { bytes: signed(request(this.#number++), key, { certs }) },
      CRYPTO,
      new Date(),
    );
    this.state = decision.state;
    return decision.reply.statuses;
  }

  update(key, entries, certs = []) {
    return this.send((number) => update(number, entries), key, certs);
  }

  find(key) {
    return this.state.anchors.find((anchor) => anchor.key.der.equals(key.spki));
  }
}

const delegate = (key, issuer, fields = {}, ...exts) =>
  certificate(key, issuer, { ca: false, serial: 2, exts: [ext.maySign(ANY_CONTENT), ...exts], ...fields });

describe('a manager that is held to sets', () => {
  it('handles the roots that are in no other set, and nothing else', async () => {
    const store = await openStore({ anchors: ANCHORS });
    expect(await store.outcome(update(1, [add(record(deputy))]), colleague)).toEqual(OK);
    await expectStatuses(
      store,
      [
        ['add to default', add(issued(fresh)), NO],
        ['add to another set', add(rootIn(fresh, 'mtls')), NO],
        ['add to its own and another', add(rootIn(fresh, 'mtls', 'partners')), NO],
        ['add to its own and default', add(rootIn(fresh, 'default', 'partners')), NO],
        ["take another's root", add(rootIn(login, 'partners')), IMPROPER],
        ['remove from default', remove(web), NO],
        ['remove a shared root', remove(shared), NO],
        ["change another's root into its own", changeInto(rootIn(login, 'partners')), NO],
        ['change its own into default', changeInfo(own, { path: controls(own.name) }), NO],
        ['share its own with default', changeInto(rootIn(own, 'default', 'partners')), NO],
        ['change its own into a manager', changeInto(heldTo(own, 'partners')), NO],
        ['add a manager as held as itself', add(heldTo(fresh, 'partners')), NO],
        ['remove a manager', remove(colleague), NO],
        ['free itself', changeInto(manager(team, [ANY_CONTENT])), NO],
        ['lift a record', lift(deputy), NO],
        ['add to its own', add(rootIn(fresh, 'partners')), 'success'],
        [
          'change its own',
          changeInfo(own, { title: 'Orders', exts: [setsExtension(['partners'])] }),
          'success',
        ],
        ['remove its own', remove(own), 'success'],
        ['distrust what was its own', add(record(own)), NO],
      ],
      team,
    );
    expect(await store.outcome(communityUpdate(store.rig.next(), { add: [RED] }), team)).toBe(NO);
    await store.reopen();
    expect(await store.held()).toEqual([
      ...ANCHORS.toSpliced(5, 1),
      record(deputy),
      rootIn(fresh, 'partners'),
    ]);
  });

  it.each([
    ['from its anchor', [delegate(deputy, team)]],
    ['that names other sets', [delegate(deputy, team, {}, setsExtension(['mtls'], false))]],
    ['that goes on to the apex', [delegate(deputy, team), delegate(team, apex, { ca: true })]],
  ])('holds a key with a certificate %s', (_, certs) => {
    const store = new Memory();
    const entries = [add(issued(fresh)), remove(login), remove(colleague), add(rootIn(fresh, 'partners'))];
    expect(store.update(deputy, entries, certs)).toEqual([NO, NO, NO, 'success']);
    expect(store.send((number) => communityUpdate(number, { add: [RED] }), deputy, certs)).toEqual([NO]);
  });

  it.each([
    ['a root', apex, issued(fresh)],
    ['a root from a manager of every set', colleague, rootIn(fresh, 'mtls')],
    ['a manager', apex, manager(fresh, [UPDATE])],
    ['a distrust record', colleague, record(fresh)],
  ])('cannot keep out %s by adding its key first', (_, signer, anchor) => {
    const store = new Memory();
    expect(store.update(team, [add(rootIn(fresh, 'partners'))])).toEqual(OK);
    expect(store.update(apex, [remove(team)])).toEqual(OK);
    expect(store.update(signer, [add(anchor)])).toEqual(OK);
    expect(store.find(fresh).der).toEqual(anchor);
  });

  it('cannot keep out the next apex', () => {
    const store = new Memory();
    store.update(team, [add(rootIn(fresh, 'partners'))]);
    expect(store.send((number) => apexUpdate(number, named(fresh)), apex)).toEqual(OK);
    expect(store.state.anchors.filter(({ key }) => key.der.equals(fresh.spki))).toEqual([
      store.state.anchors[0],
    ]);
  });

  it('gives way in default too, and to a manager of more sets, but not to its equal', () => {
    const store = new Memory([
      heldTo(team, 'default'),
      heldTo(deputy, 'default'),
      heldTo(colleague, 'default', 'mtls'),
    ]);
    expect(store.update(team, [add(named(fresh, { names: only }))])).toEqual(OK);
    expect(store.update(deputy, [add(issued(fresh))])).toEqual([IMPROPER]);
    expect(store.update(colleague, [add(issued(fresh)), add(rootIn(fresh, 'mtls'))])).toEqual([
      'success',
      IMPROPER,
    ]);
  });

  it('leaves an addition as RFC 5934 has it where there has been no manager', () => {
    expect(new Memory([rootIn(login, 'mtls')]).update(apex, [add(issued(login))])).toEqual([IMPROPER]);
  });

  it("changes no other set's export or verdict, whatever it sends", async () => {
    const [middle, barred] = [new Key(), new Key()];
    const keys = [apex, team, colleague, deputy, web, login, shared, own, fresh, leaked, barred, middle];
    const chains = keys.map((key) => [leaf(middle), certificate(middle, key)].map(parseCertificate));
    const seen = ({ anchors, communities }) =>
      Promise.all(
        ['default', 'mtls', 'other'].map(async (set) => ({
          exports: await Promise.all(
            (['pem-bundle', 'rfc5914'] as const).map(async (format) => {
              const options = { format, set, password: '', dropConstraints: true };
              return ((await exportAnchors(trustOf({ anchors }), options)).content as Buffer).toString(
                'base64',
              );
            }),
          ),
          verdicts: chains.map(([target, ...candidates]) => {
            const trust = trustInSet(trustOf({ anchors }), set);
            return 'rule' in findPath({ targets: [target], candidates, trust, at: new Date(), use: {} });
          }),
          managers: anchors.filter(({ content }) => content).map(({ hash }) => hash),
          records: trustOf({ anchors }).distrusted.map(({ hash }) => hash),
          communities,
        })),
      );
    const key = fc.constantFrom(...keys);
    const sets = fc.oneof(fc.constant(['partners']), fc.subarray(['default', 'mtls', 'other', 'partners']));
    const anchor = fc.oneof(
      fc.tuple(key, sets).map(([k, s]) => rootIn(k, ...s)),
      fc.tuple(key, sets).map(([k, s]) => heldTo(k, ...s)),
      fc.tuple(key, sets, fc.boolean()).map(([k, s, critical]) =>
        info(k, {
          path: controls(k.name),
          exts: [setsExtension(s, critical)],
          language: setsTag(['mtls']),
        }),
      ),
      key.map((k) => record(k)),
    );
    const entry = fc.oneof(
      { arbitrary: anchor.map(add), weight: 3 },
      { arbitrary: anchor.map(changeInto), weight: 2 },
      { arbitrary: key.map(remove), weight: 2 },
      key.map((k) => add(issued(k))),
      key.map((k) => lift(k)),
    );
    const request = fc.oneof(
      {
        arbitrary: fc
          .array(entry, { minLength: 1, maxLength: 12, size: 'max' })
          .map((entries) => (n) => update(n, entries)),
        weight: 8,
      },
      fc.constant((n) => communityUpdate(n, { add: [RED] })),
      key.map((k) => (n) => apexUpdate(n, named(k), { clear: true })),
    );
    const signer = fc.constantFrom(
      [team, []],
      [deputy, [delegate(deputy, team)]],
      [deputy, [delegate(deputy, team), delegate(team, apex, { ca: true })]],
    );
    const first = new Memory();
    // A manager's record, which another manager may lift.
    expect(first.update(colleague, [add(record(barred))])).toEqual(OK);
    const start = first.state;
    const before = await seen(start);
    expect(before.map(({ verdicts }) => verdicts.filter((failed) => !failed).length)).toEqual([2, 1, 0]);
    let changed = 0;
    await fc.assert(
      fc.asyncProperty(
        fc.array(fc.tuple(request, signer), { minLength: 1, maxLength: 4 }),
        async (requests) => {
          const store = Object.assign(new Memory([]), { state: start });
          for (const [message, [by, certs]] of requests) store.send(message, by, certs as Buffer[]);
          changed += Number(store.state.anchors !== start.anchors);
          expect(await seen(store.state)).toEqual(before);
        },
      ),
      { seed: 5934, numRuns: 150 },
    );
    expect(changed).toBeGreaterThan(30);
  });
});

it('gives a manager that names no set every set, or with limits only default', () => {
  const limited = named(deputy, { names: only }, ANY_CONTENT);
  const within = (key, fields) => info(key, { path: controls(key.name, { names: only }), ...fields });
  const store = new Memory([...ANCHORS, limited, within(fresh, { language: setsTag(['mtls']) })]);
  const other = new Key();
  const entries = [
    remove(fresh),
    add(within(other, { exts: [setsExtension(['mtls'])] })),
    add(within(other, { exts: [ext.maySign(UPDATE), setsExtension(['mtls'])] })),
    add(within(other, { exts: [ext.maySign(UPDATE)] })),
  ];
  expect(store.update(deputy, entries)).toEqual([NO, NO, NO, 'success']);
  const certified = new Key();
  const certs = [delegate(certified, apex, {}, ext.names([names.dns('example.com')]))];
  expect(store.update(certified, [remove(fresh)], certs)).toEqual([NO]);
  expect(store.update(colleague, [remove(fresh), remove(login)])).toEqual(['success', 'success']);
});

it('moves a root between sets with a change, and stores it as its file has it', () => {
  const store = new Memory();
  for (const sets of [
    ['default', 'mtls'],
    ['default'],
    ['default', 'a-long-name-of-a-set', 'b'],
    ['partners'],
  ]) {
    const anchor = rootIn(login, ...sets);
    expect(store.update(apex, [changeInto(anchor)])).toEqual(OK);
    expect([store.find(login).der, setsOf(store.find(login))]).toEqual([anchor, sets.toSorted()]);
  }
});

it('sends no change that would take a shared root out of the exports of a store that knows no sets', () => {
  const ignored = (der, enforces) => {
    const entries = [{ action: 'change', change: changeTo(parseAnchor(der)) }];
    return (
      unenforced({ request: { type: 'update', entries }, message: der } as never, enforces) !== undefined
    );
  };
  const both = rootIn(web, 'default', 'mtls');
  expect([ignored(both, []), ignored(both, [OwnExt.sets]), ignored(rootIn(web, 'mtls'), [])]).toEqual([
    true,
    false,
    false,
  ]);
});

it.each([
  ['no name', info(fresh, { exts: [setsExtension([])] }), []],
  ['a bad name', info(fresh, { exts: [setsExtension(['mtls', 'MTLS'])] }), []],
  ['another type', info(fresh, { exts: [extension(OwnExt.sets, integer(1), true)] }), []],
  ['no critical flag', info(fresh, { exts: [setsExtension(['mtls'], false)] }), ['mtls']],
  ['a CA as their author', certificate(fresh, fresh, { exts: [setsExtension(['mtls'])] }), []],
  [
    'a CA as their author, uncritically',
    certificate(fresh, fresh, { exts: [setsExtension(['mtls'], false)] }),
    ['default'],
  ],
])('refuses sets with %s, but still reads what a released store took', (_, der, sets) => {
  expect(new Memory([]).update(apex, [add(der)])).toEqual([IMPROPER]);
  expect(setsOf(parseStoredAnchor(der))).toEqual(sets);
});

it('refuses an apex that names sets', () => {
  expect(new Memory([]).send((number) => apexUpdate(number, rootIn(fresh, 'mtls')), apex)).toEqual([
    IMPROPER,
  ]);
});

it.each([
  ['roots in default', [rootIn(web, 'default'), named(team, { names: only }, UPDATE)], 1],
  ['a shared root', [rootIn(web, 'default', 'mtls'), manager(team, [UPDATE])], 1],
  [
    'a shared root and a limited manager',
    [rootIn(web, 'default', 'mtls'), named(team, { names: only }, UPDATE)],
    3,
  ],
  ['a root outside default', [rootIn(web, 'mtls')], 3],
  ['a held manager', [heldTo(team, 'default')], 3],
])('keeps a store with %s in the oldest format that enforces it', (_, anchors, format) => {
  expect(formatOf(new Memory(anchors).state)).toBe(format);
});

it.each([
  ['a root joins a set', issued(web), rootIn(web, 'default', 'mtls'), true],
  ['a root moves to default', rootIn(web, 'mtls'), issued(web), true],
  ['a root leaves a set', rootIn(web, 'mtls', 'partners'), rootIn(web, 'mtls'), false],
  ['a root leaves default', rootIn(web, 'default', 'mtls'), rootIn(web, 'mtls'), false],
  ['a manager is held', manager(team, [ANY_CONTENT]), heldTo(team, 'mtls'), false],
  ['a manager is freed', heldTo(team, 'default'), named(team, { names: only }, ANY_CONTENT), true],
  ['a manager gains a set', heldTo(team, 'mtls'), heldTo(team, 'mtls', 'partners'), true],
])('knows whether it widens trust when %s', (_, before, after, widens) => {
  expect(compareAnchors([parseAnchor(before)], [parseAnchor(after)])).toMatchObject([
    { kind: 'changed', widens },
  ]);
});
