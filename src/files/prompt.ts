import { createInterface } from 'node:readline/promises';
import { Writable } from 'node:stream';
import { usageError } from '../common/errors.js';

/** Asks for a secret without showing it. Undefined if there is no terminal to ask on. */
export async function promptSecret(question: string): Promise<string | undefined> {
  if (!process.stdin.isTTY || !process.stderr.isTTY) return undefined;
  const silent = new Writable({ write: (_chunk, _encoding, done): void => done() });
  const terminal = createInterface({ input: process.stdin, output: silent, terminal: true, historySize: 0 });
  process.stderr.write(question);
  const answer = await new Promise<string>((resolve) => {
    terminal.once('line', resolve).once('close', () => resolve(''));
  });
  terminal.close();
  process.stderr.write('\n');
  if (answer === '') throw usageError('nothing was entered');
  return answer;
}
