// Faults that SoftHSM cannot be made to produce, put between the product and the real token.
import { rmSync } from 'node:fs';
import pkcs11js from 'pkcs11js';
import { vi } from 'vitest';
import { leaseModule } from '../../src/token/module.js';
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

export const FAULTS = [
  'stop before',
  'stop after',
  'stop inside',
  'fail once',
  'fail once, after writing',
  'full',
];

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
  const write = (real, tear) => {
    const current = ++progress.writes;
    if (current < number || (current > number && !fault.startsWith('stop'))) return real();
    if (current === number && fault.includes('after')) real();
    if (current === number && fault === 'stop inside') tear();
    throw ckr(fault === 'full' ? 'DEVICE_MEMORY' : 'DEVICE_ERROR');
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
  return progress;
}
