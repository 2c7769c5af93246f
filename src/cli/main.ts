import { createRequire } from 'node:module';
import { Command, CommanderError } from 'commander';
import { systemCode } from '../common/errors.js';
import { Exit, note, report } from './output.js';
import { addChangeCommands } from './usage/change.js';
import { addCompletionCommand } from './usage/completion.js';
import { addDeliveryCommands } from './usage/deliver.js';
import { addInspectCommand } from './usage/inspect.js';
import { addKeyCommands } from './usage/keys.js';
import { addLookCommands } from './usage/look.js';
import { addProvisionCommands } from './usage/provision.js';
import { addRequestCommands } from './usage/request.js';
import { addDaemonCommand, addExportCommand } from './usage/serve.js';
import { addVerifyCommand } from './usage/verify.js';

function version(): string {
  const manifest: unknown = createRequire(import.meta.url)('../../package.json');
  return manifest instanceof Object && 'version' in manifest ? String(manifest.version) : 'unknown';
}

const program = new Command('tamp-hsm')
  .description('A trust anchor store on a PKCS#11 token, managed with signed TAMP messages (RFC 5934).')
  .version(version())
  .configureOutput({ outputError: (text) => text.trim().split('\n').forEach(note) })
  .showHelpAfterError('tamp-hsm: hint: add --help to see the usage')
  .addHelpText(
    'after',
    '\nExit codes: 0 done, 1 a verdict of no, 2 bad usage or input, 3 token or store unavailable,\n70 the daemon crashed.',
  )
  .addHelpText(
    'after',
    '\nExample:\n  tamp-hsm sync roots.pem --key apex.key --to http://127.0.0.1:5934/ --store-cert store.pem',
  )
  .exitOverride();
const TASKS = {
  'Make keys and anchors:': [addKeyCommands],
  'Set up and run a store, on its host:': [addProvisionCommands, addDaemonCommand],
  'Change what stores trust:': [addChangeCommands],
  'Make and deliver one request at a time:': [addRequestCommands, addDeliveryCommands],
  'See what stores and files hold:': [addLookCommands, addInspectCommand],
  "Use a store's roots, on its host:": [addExportCommand, addVerifyCommand],
};
for (const [task, commands] of Object.entries(TASKS))
  for (const add of commands) add(program.commandsGroup(task));
addCompletionCommand(program.commandsGroup('Other:'));
program.helpCommand(true);

process.stdout.on('error', (error: Error) => {
  // A reader that has seen enough, such as `head`, is no failure.
  if (systemCode(error) === 'EPIPE') return;
  note(`error: the output cannot be written: ${error.message}`);
  process.exit(Exit.usage);
});
process.stderr.on('error', () => {});
process.on('uncaughtException', (error) => process.exit(report(error)));

program.parseAsync().catch((error: unknown) => {
  if (error instanceof CommanderError) process.exitCode = error.exitCode === 0 ? Exit.done : Exit.usage;
  else process.exitCode = report(error);
});
