import { TampHsmError, usageError } from '../../core/common/errors.js';
import { checkExport } from '../../io/files/export.js';
import { becomeOwner } from '../../io/token/owner.js';
import { defineCommand } from '../command.js';
import {
  chosenTasks,
  chosenServing,
  DAEMON_TASKS,
  reportRound,
  SERVING,
  withSetup,
} from '../flags/daemon.js';
import { toggle } from '../flags/flag.js';
import { chosenToken, TOKEN } from '../flags/token.js';
import { Exit, report } from '../ui/output.js';

/** EX_SOFTWARE of sysexits.h. A supervisor restarts after it, and gives up on the usual codes. */
const CRASHED = 70;

export default defineCommand({
  usage: 'daemon',
  summary: 'serve TAMP over HTTP, follow a feed, and keep exports current',
  examples: ['daemon --listen 0.0.0.0:5934 --export pem-bundle=/var/lib/tamp-hsm/roots.pem', 'daemon --once'],
  flags: {
    ...TOKEN,
    once: toggle(
      'poll once, write the exports, run --on-change, send the receipt, and exit; no port is opened',
    ),
    ...SERVING,
    ...DAEMON_TASKS,
  },
  async run(flags, _args, _command, configuration) {
    // It asks for a poll, and by default would end the process.
    process.on('SIGUSR2', () => {});
    const { once } = flags;
    const [tasks, listen] = [
      chosenTasks(flags, configuration),
      once ? undefined : await chosenServing(flags),
    ];
    if (!once && !tasks.feed && !(listen && flags.tamp))
      throw usageError('with no TAMP port, nothing could change the store', 'add --feed URL');
    if (!once && !tasks.feed && !flags.wait) tasks.exports.forEach(checkExport);
    // The file's `wait` is for the service. A timer's run has to end.
    const wait = flags.wait && !(once && configuration?.settingFor('wait', DAEMON_TASKS.wait));
    const startsFresh = once || configuration !== undefined || (flags.softhsm ?? flags.tpm) !== undefined;
    const options = await withSetup(tasks, chosenToken(flags), { wait, startsFresh });
    becomeOwner(options.setup.token.uri);
    if (once) {
      return reportRound(await (await import('../../host/daemon/once.js')).runOnce(options));
    }
    const { runDaemon } = await import('../../host/daemon/daemon.js');
    await runDaemon({ ...options, listen, tamp: flags.tamp }).catch((error: unknown) => {
      if (error instanceof TampHsmError) throw error;
      report(error);
      process.exit(CRASHED);
    });
    return Exit.done;
  },
});
