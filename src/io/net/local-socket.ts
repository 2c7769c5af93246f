import { connect } from 'node:net';

const ANSWER_WAIT_MS = 30_000;

/** Says something on a local socket, and reads the answer to its end. */
export function askSocket(
  path: string,
  question: string,
  limit: number,
  waitMs: number = ANSWER_WAIT_MS,
): Promise<string> {
  return new Promise((resolve, reject) => {
    const pieces: Buffer[] = [];
    const socket = connect(path, () => question && socket.write(question));
    const timer = setTimeout(() => socket.destroy(new Error(`no answer within ${waitMs / 1000} s`)), waitMs);
    socket.on('data', (piece) => {
      pieces.push(piece);
      if (socket.bytesRead > limit) socket.destroy(new Error('the answer is too long'));
    });
    socket.on('error', reject).on('close', () => {
      clearTimeout(timer);
      resolve(Buffer.concat(pieces).toString());
    });
  });
}
