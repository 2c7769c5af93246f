// Presses Tab in real shells, on a pseudo-terminal.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { describe, expect, it } from 'vitest';
import { blankRig } from '../support/fixtures.js';
import { until } from '../support/rig.js';

const SHELLS = {
  bash: { start: 'bash --norc -i', setUp: ':' },
  zsh: { start: 'zsh -f -i', setUp: 'autoload -U compinit && compinit -u -D' },
};

/** What is typed, and the arguments that the command then gets. */
const COMPLETIONS = [
  ['dis\t', 'distrust'],
  ['request up\t', 'request update'],
  ['sync --dry\t', 'sync --dry-run'],
  ['request apex --key k --new\t', 'request apex --key k --new-key'],
  ['request status --new\t', 'request status --new'],
  ['init-token --pri\t', 'init-token --print-uri'],
  ['sync roo\t', 'sync roots.pem'],
  ['sync x --against roo\t', 'sync x --against roots.pem'],
];

describe.each(Object.entries(SHELLS))('in %s', (shell, { start, setUp }) => {
  it("Tab completes commands, each command's own flags, and files", async () => {
    const rig = blankRig();
    rig.file('', 'roots.pem');
    const script = rig.file((await rig.ok('completion', shell)).stdout);
    const child = spawn('script', ['--quiet', '--command', start, '/dev/null'], {
      cwd: rig.dir,
      env: { PATH: process.env.PATH, HOME: rig.dir, TERM: 'xterm' },
    });
    rig.cleanups.push(() => child.kill());
    let screen = '';
    child.stdout.on('data', (text) => (screen += text));
    // The terminal would take a Tab as it is, so each line waits for the shell's own prompt.
    const type = async (line) => {
      screen = '';
      child.stdin.write(`${line}\n`);
      await until(() => /\n[^]*ready 42/.test(screen), 'the prompt');
    };
    await type(`${setUp}; . ${script}; tamp-hsm() { echo "$*" >> given; }; PS1="ready $((6 * 7)) "`);
    for (const [typed] of COMPLETIONS) await type(`tamp-hsm ${typed}`);
    child.stdin.write('exit\n');
    await once(child, 'close');
    expect(String(rig.contents('given')).trim().split('\n')).toEqual(COMPLETIONS.map(([, given]) => given));
  });
});
