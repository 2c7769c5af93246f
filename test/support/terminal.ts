// The built command on a pseudo-terminal.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { COMMAND } from './rig.js';

const quoted = (word) => `'${String(word).replaceAll("'", "'\\''")}'`;

/** Types `answer` at the first question. `screen` has stdout and stderr, as a person sees them. */
export async function onTerminal(rig, args, answer = '') {
  const line = `stty cols 80; exec ${[process.execPath, COMMAND, ...args].map(quoted).join(' ')}`;
  const child = spawn('script', ['--quiet', '--return', '--command', line, '/dev/null'], {
    cwd: rig.dir,
    env: rig.env,
  });
  let screen = '';
  let asked = false;
  child.stdout.on('data', (text) => {
    screen += text;
    if (asked || !screen.includes('[y/N]')) return;
    asked = true;
    child.stdin.write(`${answer}\n`);
  });
  const [code] = await once(child, 'close');
  return { code, screen, asked };
}
