import { Command, CommanderError } from 'commander';
import { systemCode } from '../core/common/errors.js';
import { packageVersion } from '../io/version.js';
import { addCommand } from './command.js';
import { TASKS } from './tasks.js';
import { Exit, note, report } from './ui/output.js';

const EPILOGUE = `
Exit codes: 0 done, 1 a verdict of no, 2 bad usage or input, 3 token or store unavailable,
70 the daemon crashed.

Example:
  tamp-hsm plan trust.yaml --against prod.feed`;

async function main(): Promise<void> {
  const program = new Command('tamp-hsm')
    .description('A trust anchor store on a PKCS#11 token, managed with signed TAMP messages (RFC 5934).')
    .version(packageVersion())
    .configureOutput({ outputError: (text) => text.trim().split('\n').forEach(note) })
    .showHelpAfterError('tamp-hsm: hint: add --help to see the usage')
    .addHelpText('after', EPILOGUE)
    .exitOverride();
  const [chosen = ''] = process.argv.slice(2);
  const needsAll = !Object.entries(TASKS).some(
    ([task, named]) => task !== 'Other:' && Object.hasOwn(named, chosen),
  );
  for (const [task, commands] of Object.entries(TASKS))
    for (const [name, load] of Object.entries(commands))
      if (needsAll || name === chosen) addCommand(program.commandsGroup(task), (await load()).default);
  await program.helpCommand(true).parseAsync();
}

process.stdout.on('error', (error: Error) => {
  // A reader that has seen enough, such as `head`, is no failure.
  if (systemCode(error) === 'EPIPE') return;
  note(`error: the output cannot be written: ${error.message}`);
  process.exit(Exit.usage);
});
process.stderr.on('error', () => {});
process.on('uncaughtException', (error) => process.exit(report(error)));

main().catch((error: unknown) => {
  if (error instanceof CommanderError) process.exitCode = error.exitCode === 0 ? Exit.done : Exit.usage;
  else process.exitCode = report(error);
});
