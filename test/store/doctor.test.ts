// On tokens with the limits of real hardware, doctor asks for just the flags with which init works.
import { ObjectClass } from 'graphene-pk11';
import { afterEach, expect, it } from 'vitest';
import { diagnose } from '../../src/host/store/doctor/diagnose.js';
import { withToken } from '../../src/io/token/access.js';
import { generateKeyPair } from '../../src/io/token/signing.js';
import { attributeIn, ckr, endFaults, intercept, lacking } from '../support/faults.js';
import { blankRig, OK, OpenStore } from '../support/fixtures.js';
import { contingency, dn, info, Key } from '../support/pki.js';
import { apexUpdate, reveal } from '../support/tamp.js';

afterEach(endFaults);

const WRITES = ['C_CreateObject', 'C_SetAttributeValue', 'C_DestroyObject'];
const roots = Array.from({ length: 150 }, () => info(new Key()));
const refusing = (test, code) => () =>
  intercept('C_CreateObject', (real, _, template) => {
    if (test(template)) throw ckr(code);
    return real();
  });
const diagnosed = (rig, replyKey = undefined) =>
  withToken(rig.config, (token) => diagnose(token, { stateDir: rig.stateDir }, replyKey));

/** Makes a store with a kit and a system's roots, and recovers its apex. */
async function liveOn(rig, replyKey = undefined) {
  const [apex, spare] = [new Key(), new Key()];
  const wrapped = contingency(spare);
  await rig.provision({
    apex,
    apexAnchor: info(apex, { exts: [wrapped.extension] }),
    anchors: roots,
    replyKey,
  });
  const store = await OpenStore.on(rig);
  const outcome = await store.outcome(apexUpdate(0, info(new Key())), spare, {
    unsigned: [reveal(wrapped.secret)],
  });
  await store.store.close();
  return outcome;
}

it.each([
  [
    'objects of 8 KiB at most',
    refusing((template) => attributeIn(template, 'VALUE')?.length > 8192, 'DEVICE_MEMORY'),
    ['state-dir'],
  ],
  [
    'no certificate objects',
    refusing(
      (template) => attributeIn(template, 'CLASS') === ObjectClass.CERTIFICATE,
      'ATTRIBUTE_VALUE_INVALID',
    ),
    ['state-dir'],
  ],
  ['labels that cannot change', () => lacking('C_SetAttributeValue'), ['state-dir']],
  [
    'a database that anyone can edit',
    () => intercept('C_GetInfo', (real) => ({ ...real(), manufacturerID: 'tpm2-software.github.io' })),
    ['state-dir'],
  ],
  ['no unwrap', () => lacking('C_UnwrapKey'), ['host-crypto']],
  ['no verify', () => lacking('C_VerifyInit'), ['host-crypto']],
  [
    'nothing but keys and signatures',
    () => lacking(...WRITES, 'C_VerifyInit', 'C_UnwrapKey'),
    ['state-dir', 'host-crypto'],
  ],
])('a token with %s', async (_, limit, needs) => {
  const [plain, flagged] = [blankRig('default'), blankRig(needs.join(' and '))];
  limit();
  expect(await diagnosed(plain, 'p256')).toMatchObject({ usable: true, needs });
  expect(plain.objectFiles).toEqual({});
  await expect(liveOn(plain)).rejects.toMatchObject({ hint: expect.stringContaining(`--${needs.at(-1)}`) });
  expect(await liveOn(flagged)).toEqual(OK);
  expect(await diagnosed(flagged)).toMatchObject({ usable: true, needs });
});

it('a token with no P-256 gets an RSA reply key, unless P-256 was asked for', async () => {
  const rig = blankRig();
  intercept('C_GenerateKeyPair', (real, _, __, template) => {
    if (attributeIn(template, 'EC_PARAMS')) throw ckr('MECHANISM_INVALID');
    return real();
  });
  await expect(rig.provision({ replyKey: 'p256' })).rejects.toMatchObject({
    hint: expect.stringContaining('--reply-key'),
  });
  expect((await rig.provision()).certificate.key.algorithm.id).toBe('1.2.840.113549.1.1.1');
});

it.each([
  ['default', ['C_GenerateKeyPair']],
  ['state-dir and host-crypto', ['C_GenerateKeyPair', ...WRITES]],
])('a token that makes no key uses one that it has: %s', async (kind, lacks) => {
  const rig = blankRig(kind);
  await withToken(rig.config, (token) =>
    generateKeyPair(token, 'p256', {
      token: true,
      label: 'replies',
      id: Buffer.of(1),
      subject: dn('Replies'),
    }),
  );
  lacking(...lacks);
  expect((await diagnosed(rig)).usable).toBe(false);
  expect((await diagnosed(rig, { object: 'replies' })).usable).toBe(true);
  expect(await liveOn(rig, { object: 'replies' })).toEqual(OK);
});

it('ends with a verdict, and a command that works', async () => {
  const rig = blankRig();
  rig.file(info(new Key()), 'apex.ta');
  const [verdict, command] = (await rig.ok('doctor')).stdout.trim().split('\n').slice(-2);
  expect(verdict).toBe('verdict: this token can hold a store. To make one:');
  await rig.ok(...command.trim().replaceAll("'", '').split(' ').slice(1));
  expect(await rig.listed('apex')).toHaveLength(1);
});
