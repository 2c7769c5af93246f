// The store's objects, and what it does when they are not as it left them.
import { execSync } from 'node:child_process';
import { cpSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ObjectClass } from 'graphene-pk11';
import { afterEach, describe, expect, it, vi } from 'vitest';
import { readStore } from '../../src/host/store/readers/read.js';
import { Store } from '../../src/host/store/store.js';
import { withToken } from '../../src/io/token/access.js';
import { takeInventory } from '../../src/io/token/objects.js';
import { TokenVerifier } from '../../src/io/token/verify.js';
import { attributeIn, binding, ckr, intercept } from '../support/faults.js';
import { OK, OpenStore, openStore, provisioned } from '../support/fixtures.js';
import { manager as managerAnchor, record, rule } from '../support/own.js';
import { certificate, contingency, ext, extension, info, Key, leaf, named, RED } from '../support/pki.js';
import { add, apexUpdate, QUERY, query, remove, reveal, update } from '../support/tamp.js';
import pkcs11js from 'pkcs11js';

afterEach(() => void vi.restoreAllMocks());

const root = new Key();
const anchors = [certificate(root)];
const inventory = (rig) => withToken(rig.config, takeInventory);
const destroyWhere = (rig, test) =>
  withToken(rig.config, (token) => {
    const { data, keys } = takeInventory(token);
    for (const { object } of [...data, ...keys].filter(test)) token.destroy(object);
  });

describe('on the token', () => {
  it('are the anchors by key id, the apex key, and a reply key that cannot leave, all private', async () => {
    const store = await openStore({ anchors: [info(new Key())] });
    const next = new Key();
    await store.send(apexUpdate(1, info(next), { clear: true }));
    await store.send(update(1, [add(anchors[0])]), next);
    await store.store.sweepAll();
    await store.store.close();
    const { data, keys } = await inventory(store.rig);
    const labelled = data.filter(({ label }) => /^[\da-f]+$/.test(label));
    expect(Object.fromEntries(labelled.map(({ label, value }) => [label, value]))).toEqual({
      [next.hexId]: info(next),
      [root.hexId]: anchors[0],
    });
    expect(keys.filter(({ label }) => label !== 'tamp-hsm reply key')).toMatchObject([
      { kind: 'publicKey', label: next.hexId, id: next.id },
    ]);
    expect(Math.max(...data.map(({ label }) => label.length))).toBe(40);
    await withToken(store.rig.config, (token) => {
      expect(token.find({ private: false })).toEqual([]);
      expect(
        token.find({
          class: ObjectClass.PRIVATE_KEY,
          local: true,
          neverExtractable: true,
          alwaysSensitive: true,
        }),
      ).toHaveLength(1);
    });
  });

  it('is done all the cryptography, and no session object piles up', async () => {
    const [apex, spare, manager, signer] = [new Key(), new Key(), new Key(), new Key()];
    const wrapped = contingency(spare);
    const store = await openStore({
      apex,
      apexAnchor: info(apex, { exts: [wrapped.extension] }),
      anchors: [named(manager, {}, QUERY)],
    });
    const spies = (['C_Verify', 'C_Sign', 'C_UnwrapKey', 'C_CreateObject', 'C_DestroyObject'] as const).map(
      (method) => vi.spyOn(binding, method).mockName(method),
    );
    const calls = async (...args: Parameters<OpenStore['send']>) => {
      vi.clearAllMocks();
      await store.send(...args);
      const made = spies.filter(({ mock }) => mock.calls.length > 0);
      return Object.fromEntries(made.map((spy) => [spy.getMockName(), spy.mock.calls.length]));
    };
    await store.send(query(0));
    expect(await calls(query(1))).toEqual({ C_Verify: 1, C_Sign: 1 });
    const certs = [leaf(manager, { exts: [ext.maySign(QUERY)] }, signer)];
    await calls(query(1), signer, { certs });
    await store.store.sweepAll();
    expect(await calls(query(2), signer, { certs })).toEqual({ C_Verify: 2, C_Sign: 1 });
    const attempt = () => calls(apexUpdate(0, info(signer)), signer, { unsigned: [reveal(wrapped.secret)] });
    await attempt();
    expect(await attempt()).toEqual({
      C_Verify: 1,
      C_Sign: 1,
      C_UnwrapKey: 1,
      C_CreateObject: 2,
      C_DestroyObject: 3,
    });
  });

  it("are left other applications' objects, and none of them is trusted", async () => {
    const rig = await provisioned({ anchors });
    const intruder = new Key();
    await withToken(rig.config, (token) => {
      token.createData('other', root.hexId, anchors[0]);
      token.createData('', '', Buffer.alloc(0));
      token.createData('tamp-hsm', intruder.hexId, info(intruder));
      // Anyone can make a public object without the PIN.
      token.create({
        class: ObjectClass.DATA,
        token: true,
        private: false,
        application: 'tamp-hsm',
        label: 'tamp-hsm manifest',
        value: Buffer.from('tamp-hsm manifest 9'),
      });
    });
    const store = await OpenStore.on(rig);
    expect((await store.send(update(1, [remove(root)]))).anchors).toEqual([rig.apexAnchor]);
    await store.store.sweepAll();
    await store.store.close();
    const { data } = await inventory(rig);
    expect(data.filter(({ application }) => application !== 'tamp-hsm')).toHaveLength(2);
    expect(data.map(({ label }) => label)).not.toContain(intruder.hexId);
  });
});

describe('a damaged store', () => {
  it.each([
    [root.hexId, ({ label }) => label === root.hexId],
    ['manifest is missing', ({ label }) => label === 'tamp-hsm manifest'],
    ['lost the counter', ({ label }) => label.startsWith('seq ')],
    ['reply key is missing', ({ kind }) => kind === 'privateKey'],
    ['certificate of its reply key', ({ kind }) => kind === 'certificate'],
  ])('is refused and left untouched, naming its loss (%#)', async (loss, test) => {
    const rig = await provisioned({ anchors });
    await destroyWhere(rig, test);
    const before = rig.objectFiles;
    await expect(Store.open(rig.config)).rejects.toMatchObject({
      code: 'ERR_STORE_CORRUPT',
      message: expect.stringContaining(loss),
    });
    await expect(rig.provision()).rejects.toMatchObject({ code: 'ERR_STORE_EXISTS' });
    expect(rig.objectFiles).toEqual(before);
  });

  it('does not fall back to an older manifest', async () => {
    const store = await openStore({ anchors });
    await store.send(update(1, [remove(root)]));
    await store.store.close();
    await destroyWhere(store.rig, ({ value }) => value?.includes('"generation":2'));
    await expect(readStore(store.rig.config)).rejects.toThrow('generation 2 is missing');
  });

  it('gets its apex key object back', async () => {
    const rig = await provisioned();
    await destroyWhere(rig, ({ kind, label }) => kind && label === rig.apex.hexId);
    const store = await OpenStore.on(rig);
    expect(await store.outcome(query(1))).toBe('answered');
    await store.store.close();
    expect((await inventory(rig)).keys.map(({ label }) => label)).toContain(rig.apex.hexId);
  });
});

it('refuses a later format, and leaves it untouched', async () => {
  const rig = await provisioned();
  await withToken(rig.config, (token) =>
    token.createData('tamp-hsm', 'tamp-hsm manifest', Buffer.from('tamp-hsm manifest 4 of another shape')),
  );
  const before = rig.objectFiles;
  for (const use of [() => Store.open(rig.config), () => rig.provision()])
    await expect(use()).rejects.toMatchObject({ code: 'ERR_STORE_VERSION' });
  expect(rig.objectFiles).toEqual(before);
});

it('notices a token that is rolled back while it is open', async () => {
  const store = await openStore();
  const [directory, copy] = [store.rig.tokenDir, join(store.rig.dir, 'copy')];
  cpSync(directory, copy, { recursive: true });
  await store.send(query(1));
  await store.send(query(2));
  cpSync(copy, directory, { recursive: true });
  await expect(store.send(query(1)).then(() => store.send(query(3)))).rejects.toThrow('older state');
});

it('finalises the module after many session keys, which frees their memory, and forgets no counter', async () => {
  const manager = new Key();
  const store = await openStore({ anchors: [named(manager, {}, QUERY)] });
  const finalise = vi.spyOn(binding, 'C_Finalize');
  // Making so many keys takes too long, so the spy finds the verifier and its count is raised.
  const tried = vi.spyOn(TokenVerifier.prototype, 'using');
  expect(await store.outcome(query(7), manager)).toBe('answered');
  expect(await store.outcome(update(1, [add(named(new Key(), {}, QUERY))]))).toEqual(OK);
  expect(finalise).not.toHaveBeenCalled();

  (tried.mock.contexts[0] as TokenVerifier).sessionKeysMade += 100_000;
  expect(await store.outcome(query(7), manager)).toBe('seqNumFailure');
  expect(await store.outcome(query(8), manager)).toBe('answered');
  expect(finalise).toHaveBeenCalledOnce();
});

describe('a token with limits', () => {
  it('that refuses a size gives insufficientMemory and an unchanged store', async () => {
    const store = await openStore();
    intercept('C_CreateObject', (real, _, template) => {
      if (attributeIn(template, 'VALUE')?.length > 2000) throw ckr('ATTRIBUTE_VALUE_INVALID');
      return real();
    });
    const large = info(new Key(), { exts: [extension(RED, Buffer.alloc(3000))] });
    expect(await store.outcome(update(1, [add(anchors[0]), add(large)]))).toBe('insufficientMemory');
    expect((await store.send(query(1))).anchors).toHaveLength(1);
  });

  it('that cuts labels and drops the application still holds a store', async () => {
    const cut = ({ type, value }) => {
      if (type === pkcs11js.CKA_LABEL) return { type, value: value.slice(0, 40) };
      return { type, value: type === pkcs11js.CKA_APPLICATION ? 'Opaque object' : value };
    };
    intercept('C_CreateObject', (real, session, template) => real(session, template.map(cut)));
    const long = info(new Key(), { id: Buffer.alloc(32, 1) });
    const store = await openStore({ anchors });
    expect(await store.outcome(update(1, [add(long)]))).toEqual(OK);
    await store.reopen();
    expect(await store.held()).toEqual([...anchors, long]);
  });

  it('that lacks a mechanism gives its status, and nothing falls back to software', async () => {
    const store = await openStore({ apex: new Key('ed25519') });
    intercept('C_VerifyInit', () => {
      throw ckr('MECHANISM_INVALID');
    });
    expect(await store.outcome(query(1))).toBe('badSignatureAlgorithm');
  });
});

describe('the PIN', () => {
  it('is not tried when one try is left', async () => {
    const rig = await provisioned();
    intercept('C_GetTokenInfo', (real) => ({
      ...real(),
      flags: real().flags | pkcs11js.CKF_USER_PIN_FINAL_TRY,
    }));
    const login = vi.spyOn(binding, 'C_Login');
    await expect(Store.open(rig.config)).rejects.toMatchObject({ code: 'ERR_PIN_REFUSED' });
    expect(login).not.toHaveBeenCalled();
  });

  it('is never tried again once refused', async () => {
    const store = await openStore();
    const fail = (name) => () => {
      throw ckr(name);
    };
    intercept('C_SignInit', fail('DEVICE_ERROR'));
    const login = intercept('C_Login', fail('PIN_INCORRECT'));
    const codes = [];
    for (const number of [1, 2, 3]) codes.push(await store.send(query(number)).catch(({ code }) => code));
    expect(codes).toEqual(['ERR_TOKEN_UNAVAILABLE', 'ERR_PIN_REFUSED', 'ERR_PIN_REFUSED']);
    expect(login).toHaveBeenCalledOnce();
  });
});

it('says how to restore a key file that a kill has destroyed', async () => {
  const rig = await provisioned({ anchors });
  await (await Store.open(rig.config)).close();
  rmSync(join(rig.tokenDir, 'token.object'));
  writeFileSync(join(rig.tokenDir, 'token.object'), '');
  const { code, stderr } = await rig.cli(['list']);
  expect(code).toBe(3);
  execSync(/restore it with: (.*)/.exec(stderr)[1]);
  expect(await rig.listed()).toEqual([root.hexId]);
});

it('stays in format 1 while it uses nothing that release 0.1 would pass over', async () => {
  const store = await openStore();
  const versionAfter = async (number, entry) => {
    await store.send(update(number, [entry]));
    await store.store.sweepAll();
    await store.store.close();
    const manifests = (await inventory(store.rig)).data.filter(({ label }) => label === 'tamp-hsm manifest');
    await store.reopen();
    return manifests.map(({ value }) => String(value).split(' ')[2]).join();
  };
  const ruled = new Key();
  expect(await versionAfter(1, add(anchors[0]))).toBe('1');
  expect(await versionAfter(2, add(managerAnchor(ruled, [QUERY], rule(1, new Key()))))).toBe('2');
  expect(await versionAfter(3, remove(ruled))).toBe('1');
  expect(await versionAfter(4, add(record(new Key())))).toBe('2');
});
