// What a file in commands/ declares, and how that becomes a command of the program.
import { type Command, Option } from 'commander';
import { chosenConfig, type Typed } from './config/choose.js';
import { type Flags, longName, parseFlags, type Values } from './flags/flag.js';
import type { Configuration } from './flags/host-file.js';
import { lastOf } from './flags/repeats.js';
import { idleFlagWarnings } from './idle-flags.js';
import { Exit, type ExitCode, warn } from './ui/output.js';

export interface Definition<F extends Flags = Flags> {
  /** The name, and the arguments. */
  readonly usage: string;
  readonly summary: string;
  readonly examples: readonly string[];
  readonly flags: F;
  readonly subcommands?: readonly Definition[];
  run?(
    flags: Values<F>,
    args: readonly string[],
    command: Command,
    configuration?: Configuration,
  ): ExitCode | Promise<ExitCode>;
}

export function defineCommand<F extends Flags>(definition: Definition<F>): Definition {
  return definition;
}

export function addCommand(parent: Command, definition: Definition): void {
  const { usage, summary, examples, flags, subcommands } = definition;
  const lines = examples.map((example) => `  tamp-hsm ${example}`).join('\n');
  const command = parent.command(usage).description(summary).addHelpText('after', `\nExample:\n${lines}`);
  if (subcommands) return subcommands.forEach((subcommand) => addCommand(command, subcommand));
  const given = new Map<string, string[]>();
  // There the file may give what the command needs.
  const isOnHost = 'softhsm' in flags;
  for (const [key, flag] of Object.entries(flags)) {
    const [long, texts] = [longName(key, flag), new Array<string>()];
    const option = new Option(`--${long}${flag.placeholder ? ` <${flag.placeholder}>` : ''}`, flag.help);
    command.addOption(
      option.makeOptionMandatory(!isOnHost && flag.mandatory === true).helpGroup(flag.group ?? 'Options:'),
    );
    command.on(`option:${long}`, (text: string | undefined) => texts.push(text ?? ''));
    given.set(long, texts);
  }
  command.action(async () => {
    // A command that never finishes must not end as a success.
    process.exitCode = Exit.token;
    const typed = new Map<string, readonly string[]>();
    for (const [key, flag] of Object.entries(flags)) {
      const long = longName(key, flag);
      const texts = given.get(long) ?? [];
      typed.set(long, flag.takes === 'many' ? texts : lastOf(command.name(), `--${long}`, texts));
    }
    const configuration = isOnHost
      ? await configurationFor(flags, (long) => typed.get(long) ?? [])
      : undefined;
    const values = parseFlags(flags, (long, flag) => {
      const texts = long === 'config' && configuration ? [configuration.path] : (typed.get(long) ?? []);
      const setting = configuration?.settingFor(long, flag) ?? { name: `--${long}`, texts };
      if (flag.mandatory && setting.texts.length === 0)
        command.error(`error: required option '--${long} <${flag.placeholder}>' not specified`);
      return setting;
    });
    const name = (parent.parent ? parent : command).name();
    idleFlagWarnings(name, command.args, typed, configuration).forEach(warn);
    process.exitCode = await definition.run?.(values, command.args, command, configuration);
  });
  return undefined;
}

async function configurationFor(flags: Flags, typed: Typed): Promise<Configuration | undefined> {
  const chosen = chosenConfig(typed);
  return chosen && (await import('./config/configuration.js')).readConfiguration(chosen, flags, typed);
}
