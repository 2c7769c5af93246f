// Operations that are begun between requests.
import { afterEach, expect, it, vi } from 'vitest';
import { tlv } from '../../src/der/write.js';
import { binding, ckr, intercept } from '../support/faults.js';
import { OK, openStore } from '../support/fixtures.js';
import { info, Key, named } from '../support/pki.js';
import { apexUpdate, QUERY, query } from '../support/tamp.js';

afterEach(() => vi.restoreAllMocks());

async function afterIdling(open, ...request) {
  await open.store.workAhead();
  return open.outcome(...request);
}

it('leave a request only its C_Verify and C_Sign to do', async () => {
  const open = await openStore();
  await open.send(query(1));
  await open.store.workAhead();
  const called = [];
  for (const name of ['C_VerifyInit', 'C_Verify', 'C_SignInit', 'C_Sign'])
    intercept(name, (real) => {
      called.push(name);
      return real();
    });
  expect(await open.outcome(query(2))).toBe('answered');
  expect(called).toEqual(['C_Verify', 'C_Sign']);
});

it("never check one signer's request with another's key", async () => {
  const [manager, next] = [new Key(), new Key()];
  const open = await openStore({ anchors: [named(manager, {}, QUERY)] });
  const as = (key) => ({ sid: tlv(0x80, key.id) });
  await open.send(query(1), manager);
  expect(await afterIdling(open, query(2), manager, as(open.apex))).toBe('signatureFailure');
  expect(await afterIdling(open, query(2), manager, as(open.apex))).toBe('signatureFailure');
  expect(await afterIdling(open, apexUpdate(3, info(next)))).toEqual(OK);
  expect(await afterIdling(open, query(4), open.apex, as(next))).toBe('signatureFailure');
  expect(await afterIdling(open, query(4), next)).toBe('answered');
});

it('are done again if their sessions have ended', async () => {
  const open = await openStore();
  await open.send(query(1));
  const opened = vi.spyOn(binding, 'C_OpenSession');
  await open.store.workAhead();
  expect(opened).toHaveBeenCalledTimes(2);
  for (const { value } of opened.mock.results) binding.C_CloseSession(value);
  expect(await open.outcome(query(2))).toBe('answered');
  expect(await afterIdling(open, query(3))).toBe('answered');
});

it('are not needed on a token that allows one session', async () => {
  const open = await openStore();
  await open.send(query(1));
  const refused = intercept('C_OpenSession', () => {
    throw ckr('SESSION_COUNT');
  });
  expect(await afterIdling(open, query(2))).toBe('answered');
  expect(refused).toHaveBeenCalled();
});
