// Preloaded into a daemon, for faults that no real token gives on demand. A file in its folder sets each one off.
const { existsSync } = require('node:fs');
const { isMainThread } = require('node:worker_threads');

setInterval(() => {
  if (existsSync(isMainThread ? 'crash-main' : 'crash-worker')) throw new Error('a bug');
}, 20).unref();

if (!isMainThread) {
  const pkcs11js = require('pkcs11js');
  pkcs11js.PKCS11 = class extends pkcs11js.PKCS11 {
    constructor() {
      super();
      const sign = this.C_Sign.bind(this);
      this.C_Sign = (...args) => {
        while (existsSync('sign-hangs')) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 20);
        if (existsSync('sign-fails')) throw new Error('CKR_DEVICE_REMOVED:50');
        return sign(...args);
      };
    }
  };
}
