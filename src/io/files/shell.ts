// Runs an operator's own command. Nothing from a store is ever added to its words.
import { spawn } from 'node:child_process';
import { Socket } from 'node:net';

export interface ShellCommand {
  readonly command: string;
  readonly timeoutMs: number;
  /** Where it runs, if not where this process does. */
  readonly folder?: string | undefined;
}

const KEPT_OUTPUT_CHARACTERS = 500;
/** The token's URI may hold the PIN too. */
const SECRET_VARIABLE = /^TAMP_HSM_(?:PIN|SO_PIN|PASSPHRASE)=|pin-value=/;

export function runShell(
  { command, timeoutMs, folder }: ShellCommand,
  given?: { input: Uint8Array; variables: Record<string, string> },
): Promise<{ problem?: string; output: string }> {
  const env = Object.fromEntries(
    Object.entries(process.env).filter(([name, value]) => !SECRET_VARIABLE.test(`${name}=${value}`)),
  );
  return new Promise<{ problem?: string; output: string }>((resolve) => {
    // A group of its own, so that the time limit ends all that it has started.
    const child = spawn('/bin/sh', ['-c', command], {
      env: { ...env, ...given?.variables },
      cwd: folder,
      detached: true,
      stdio: 'pipe',
    });
    child.stdin.on('error', () => {}).end(given?.input);
    let output = '';
    const finish = (problem?: string): void => {
      clearTimeout(timer);
      // The end of its output may still be in the pipe.
      setImmediate(() => resolve({ problem, output }));
    };
    const timer = setTimeout(() => {
      killGroup(child.pid);
      finish(`it took longer than ${timeoutMs / 1000} s`);
    }, timeoutMs);
    child.on('error', (error) => finish(error.message));
    child.on('exit', (code, signal) => {
      if (code === 0) finish();
      else finish(signal ? `it was ended by ${signal}` : `it exited with ${code}`);
    });
    for (const stream of [child.stdout, child.stderr]) {
      stream.on(
        'data',
        (piece: Buffer) => (output = (output + piece.toString()).slice(-KEPT_OUTPUT_CHARACTERS)),
      );
      // A program that it leaves running holds the pipe open, and must not keep the daemon alive.
      if (stream instanceof Socket) stream.unref();
    }
    child.unref();
  }).catch((error: unknown) => ({ problem: String(error), output: '' }));
}

function killGroup(leader: number | undefined): void {
  try {
    if (leader !== undefined) process.kill(-leader, 'SIGKILL');
  } catch {
    // It has ended just now.
  }
}
