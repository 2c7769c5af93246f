// The keys of a host's configuration file.
import { DAEMON_TASKS, SERVING } from '../flags/daemon.js';
import { EXPORT_ENTRY } from '../flags/host-file.js';
import { NEW_STORE } from '../flags/store-choices.js';
import { TOKEN } from '../flags/token.js';
import type { Shape } from '../settings-file/shape.js';

const { config: _, ...token } = TOKEN;
const NO_SECRET =
  'a PIN is never a value in this file: put it in a file of its own, and name that with pin-file';

/** A command takes a key only if it has the very flag that is here, and not just one of that name. */
export const HOST_FLAGS = { ...token, ...NEW_STORE, ...SERVING, ...DAEMON_TASKS };

export const CONFIG = {
  help: 'The configuration of a tamp-hsm host',
  flags: { ...HOST_FLAGS, apex: { ...NEW_STORE.apex, mandatory: false } },
  lists: {
    exports: {
      help: 'the exports to keep current, each with its own options',
      flags: EXPORT_ENTRY,
      refused: { password: 'name a file with password-file', out: 'an export is written to its path' },
    },
  },
  refused: {
    pin: NO_SECRET,
    'pin-value': NO_SECRET,
    'so-pin': NO_SECRET,
    password: 'name a file with password-file',
    tamp: 'to serve no TAMP, write no-tamp: true',
    once: 'pass --once on the command line',
  },
} satisfies Shape;
