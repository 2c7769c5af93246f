// Completion scripts, made from the declared commands. A key press starts no process, and nothing typed is evaluated.
import type { Command } from 'commander';
import { keysOf } from '../../core/common/collections.js';
import { defineCommand } from '../command.js';
import { oneOf } from '../flags/values.js';
import { Exit } from '../ui/output.js';

/** One arm of a shell's `case` for each command. Subcommands come before their parent, which would match them too. */
function arms(parent: Command, path = ''): string[] {
  const help = parent.createHelp();
  const commands = help.visibleCommands(parent).map((child) => child.name());
  const flags = help.visibleOptions(parent).flatMap(({ long }) => long ?? []);
  return [
    ...parent.commands.flatMap((child) => arms(child, `${path}${child.name()} `)),
    `    '${path}'*) names='${commands.join(' ')}' flags='${flags.join(' ')}' ;;`,
  ];
}

/** Where no command or flag fits, both offer file names. */
const SCRIPTS = {
  bash: (cases: string): string => `_tamp_hsm() {
  local names flags IFS=' '
  case "\${COMP_WORDS[*]:1:COMP_CWORD-1} " in
${cases}
  esac
  [[ $2 == -* ]] && names=$flags
  mapfile -t COMPREPLY < <(compgen -W "$names" -- "$2")
}
complete -o default -F _tamp_hsm tamp-hsm
`,
  // zsh may source this, or load it from a folder of completions as the body of a function.
  zsh: (cases: string): string => `#compdef tamp-hsm
_tamp_hsm() {
  local names flags
  case "\${(j: :)words[2,CURRENT-1]} " in
${cases}
  esac
  [[ $PREFIX == -* ]] && names=$flags
  compadd -- \${=names} || _files
}
compdef _tamp_hsm tamp-hsm
[[ $funcstack[1] != _tamp-hsm || $zsh_eval_context[-1] == file ]] || _tamp_hsm
`,
};

export default defineCommand({
  usage: 'completion <shell>',
  summary: 'print a script that completes commands and flags, for bash or zsh',
  examples: ['completion bash > /etc/bash_completion.d/tamp-hsm'],
  flags: {},
  run(_, [shell = ''], command) {
    const script = SCRIPTS[oneOf(keysOf(SCRIPTS))('the shell', shell)];
    process.stdout.write(script(arms(command.parent ?? command).join('\n')));
    return Exit.done;
  },
});
