// Every command, under the task that it serves. The help, the completion and the manual page are made from this.
import type { Definition } from './command.js';

/** A command's code is loaded only when it is chosen, or for the help. */
export const TASKS: Record<string, Record<string, () => Promise<{ default: Definition }>>> = {
  'Make keys and anchors:': {
    keygen: () => import('./commands/keygen.js'),
    anchor: () => import('./commands/anchor.js'),
  },
  'Set up and run a store, on its host:': {
    enroll: () => import('./commands/enroll.js'),
    doctor: () => import('./commands/doctor.js'),
    'init-token': () => import('./commands/init-token.js'),
    init: () => import('./commands/init.js'),
    repair: () => import('./commands/repair.js'),
    identity: () => import('./commands/identity.js'),
    daemon: () => import('./commands/daemon.js'),
  },
  'Change what stores trust:': {
    plan: () => import('./commands/plan.js'),
    sync: () => import('./commands/sync.js'),
    distrust: () => import('./commands/distrust.js'),
    publish: () => import('./commands/publish.js'),
  },
  'Make and deliver one request at a time:': {
    request: () => import('./commands/request.js'),
    approve: () => import('./commands/approve.js'),
    send: () => import('./commands/send.js'),
    process: () => import('./commands/process.js'),
  },
  'See what stores and files hold:': {
    list: () => import('./commands/list.js'),
    status: () => import('./commands/status.js'),
    log: () => import('./commands/log.js'),
    scan: () => import('./commands/scan.js'),
    inspect: () => import('./commands/inspect.js'),
  },
  "Use a store's roots, on its host:": {
    system: () => import('./commands/system.js'),
    export: () => import('./commands/export.js'),
    verify: () => import('./commands/verify.js'),
  },
  'Other:': { completion: () => import('./commands/completion.js') },
};
