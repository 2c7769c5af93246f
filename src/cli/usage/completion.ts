// Completion scripts, made from the declared commands. A key press starts no process, and nothing typed is evaluated.
import { Argument, type Command } from 'commander';
import { keysOf } from '../../common/collections.js';
import { command } from './define.js';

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
  zsh: (cases: string): string => `_tamp_hsm() {
  local names flags
  case "\${(j: :)words[2,CURRENT-1]} " in
${cases}
  esac
  [[ $PREFIX == -* ]] && names=$flags
  compadd -- \${=names} || _files
}
compdef _tamp_hsm tamp-hsm
`,
};

export function addCompletionCommand(program: Command): void {
  command(
    program,
    'completion',
    'print a script that completes commands and flags',
    'completion bash > /etc/bash_completion.d/tamp-hsm',
  )
    .addArgument(new Argument('<shell>').choices(keysOf(SCRIPTS)))
    .action(
      (shell: keyof typeof SCRIPTS) => void process.stdout.write(SCRIPTS[shell](arms(program).join('\n'))),
    );
}
