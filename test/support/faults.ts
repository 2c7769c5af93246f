// Faults that SoftHSM cannot be made to produce, put between the product and the real token.
import fs, { rmSync } from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import pkcs11js from 'pkcs11js';
import { vi } from 'vitest';
import { leaseModule } from '../../src/io/token/module.js';
import { Rig } from './rig.js';

/** The binding wraps its methods for each module as it loads, so they are replaced on that one object. */
export const binding = loadedModule().lib;

function loadedModule() {
  const rig = new Rig();
  const lease = leaseModule(rig.config.uri);
  lease.release();
  rmSync(rig.dir, { recursive: true });
  return lease.module;
}

export const ckr = (name) => new Error(`CKR_${name}:${pkcs11js[`CKR_${name}`]}`);
export const attributeIn = (template, name) =>
  template.find(({ type }) => type === pkcs11js[`CKA_${name}`])?.value;

/** `replacement` gets the real call, then the arguments. */
export function intercept(method, replacement) {
  const real = binding[method];
  return vi.spyOn(binding, method).mockImplementation(function (this: unknown, ...args) {
    return replacement((...changed) => real.apply(this, changed.length > 0 ? changed : args), ...args);
  });
}

/** A stop just after one write leaves what a stop before the next one does. */
export const FAULTS = ['stop before', 'stop inside', 'fail once', 'fail once, after writing', 'full'];

/**
 * Makes the write with this number go wrong. After a stop no write works, as if the process had died.
 * Stopping inside a write does what a kill does to SoftHSM: it loses a relabelled object, or leaves a blank one.
 */
export function failWrite(number, fault) {
  const progress = {
    writes: 0,
    get reached() {
      return this.writes >= number;
    },
  };
  const [create, destroy] = ['C_CreateObject', 'C_DestroyObject'].map((method) => binding[method]);
  const sessionObjects = new Set();
  const write = (real, tear, failure = ckr(fault === 'full' ? 'DEVICE_MEMORY' : 'DEVICE_ERROR')) => {
    const current = ++progress.writes;
    if (current < number || (current > number && !fault.startsWith('stop'))) return real();
    if (current === number && fault.includes('after')) real();
    if (current === number && fault === 'stop inside') tear();
    throw failure;
  };
  const blank = [
    { type: pkcs11js.CKA_CLASS, value: pkcs11js.CKO_DATA },
    { type: pkcs11js.CKA_TOKEN, value: true },
    { type: pkcs11js.CKA_PRIVATE, value: true },
  ];
  vi.spyOn(binding, 'C_CreateObject').mockImplementation(function (this: unknown, session, template) {
    const real = () => create.call(this, session, template);
    if (attributeIn(template, 'TOKEN')) return write(real, () => create.call(this, session, blank));
    const handle = real();
    sessionObjects.add(handle.toString('hex'));
    return handle;
  });
  intercept('C_DestroyObject', (real, _, handle) =>
    sessionObjects.has(handle.toString('hex')) ? real() : write(real, real),
  );
  intercept('C_GenerateKeyPair', (real) => write(real, () => {}));
  const relabel = binding['C_SetAttributeValue'];
  vi.spyOn(binding, 'C_SetAttributeValue').mockImplementation(function (
    this: unknown,
    session,
    handle,
    template,
  ) {
    return write(
      () => relabel.call(this, session, handle, template),
      () => destroy.call(this, session, handle),
    );
  });
  const diskFault = Object.assign(new Error('the disk failed'), {
    code: fault === 'full' ? 'ENOSPC' : 'EIO',
  });
  for (const method of ['writeFileSync', 'fsyncSync', 'renameSync', 'rmSync'] as const) {
    const real: (...args: unknown[]) => void = fs[method];
    const isState = (target) => typeof target === 'number' || target.includes('/state/');
    const cutShort = (target, bytes) => method === 'writeFileSync' && real(target, bytes.subarray(0, 9));
    vi.spyOn(fs, method).mockImplementation((target, ...rest) =>
      isState(target)
        ? write(
            () => real(target, ...rest),
            () => cutShort(target, rest[0]),
            diskFault,
          )
        : real(target, ...rest),
    );
  }
  syncBuiltinESMExports();
  return progress;
}

export function endFaults() {
  vi.restoreAllMocks();
  syncBuiltinESMExports();
}

/** Each of these calls fails, as on a token that lacks them. */
export function lacking(...methods) {
  for (const method of methods)
    intercept(method, () => {
      throw ckr('FUNCTION_NOT_SUPPORTED');
    });
}

/** Makes SoftHSM look like another maker's token, with the serial number that all of those have. */
export function disguise(more = {}) {
  intercept('C_GetTokenInfo', (real) => ({
    ...real(),
    manufacturerID: 'Example',
    serialNumber: '0'.repeat(16),
    ...more,
  }));
}
