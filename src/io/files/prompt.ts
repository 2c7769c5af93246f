import { createInterface, type Interface } from 'node:readline/promises';
import { Writable } from 'node:stream';
import { refusedError, usageError } from '../../core/common/errors.js';

/** Asks for a secret without showing it. Undefined if there is no terminal to ask on. */
export async function promptSecret(question: string): Promise<string | undefined> {
  if (!canAsk()) return undefined;
  const terminal = silentTerminal();
  process.stderr.write(question);
  const answer = await oneLine(terminal);
  process.stderr.write('\n');
  if (answer === '') throw usageError('nothing was entered');
  return answer;
}

/** Asks twice for a new passphrase. Undefined for none, which Enter chooses, and Ctrl-C and Ctrl-D do not. */
export async function offerPassphrase(question: string): Promise<string | undefined> {
  const terminal = silentTerminal();
  const lines = terminal[Symbol.asyncIterator]();
  const ask = async (text: string): Promise<string> => {
    process.stderr.write(text);
    const line = await lines.next();
    process.stderr.write('\n');
    if (line.done) throw refusedError('the question was not answered, so nothing was written');
    return line.value;
  };
  try {
    const passphrase = await ask(question);
    if (passphrase === '') return undefined;
    // `readSecret` could never give it back from a file.
    if (passphrase !== passphrase.trim() || /\p{Cc}/u.test(passphrase))
      throw usageError('a passphrase cannot begin or end with a space, or hold a control character');
    if ((await ask('The same passphrase again: ')) !== passphrase)
      throw usageError('the two passphrases differ, so nothing was written');
    return passphrase;
  } finally {
    terminal.close();
  }
}

function silentTerminal(): Interface {
  const silent = new Writable({ write: (_chunk, _encoding, done): void => done() });
  return createInterface({ input: process.stdin, output: silent, terminal: true, historySize: 0 });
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
