import { createInterface, type Interface } from 'node:readline/promises';
import { Writable } from 'node:stream';
import { usageError } from '../common/errors.js';

/** Asks for a secret without showing it. Undefined if there is no terminal to ask on. */
export async function promptSecret(question: string): Promise<string | undefined> {
  if (!canAsk()) return undefined;
  const silent = new Writable({ write: (_chunk, _encoding, done): void => done() });
  const terminal = createInterface({ input: process.stdin, output: silent, terminal: true, historySize: 0 });
  process.stderr.write(question);
  const answer = await oneLine(terminal);
  process.stderr.write('\n');
  if (answer === '') throw usageError('nothing was entered');
  return answer;
}

export function canAsk(): boolean {
  return process.stdin.isTTY && process.stderr.isTTY;
}

/** Anything but "y" or "yes" is a no, and so are Ctrl-C and Ctrl-D. */
export async function promptYesNo(question: string): Promise<boolean> {
  const terminal = createInterface({ input: process.stdin, output: process.stderr, historySize: 0 });
  terminal.setPrompt(`${question} [y/N] `);
  terminal.prompt();
  return /^\s*y(?:es)?\s*$/i.test(await oneLine(terminal));
}

async function oneLine(terminal: Interface): Promise<string> {
  const line = await new Promise<string>((resolve) => {
    terminal.once('line', resolve).once('close', () => resolve(''));
  });
  terminal.close();
  return line;
}
