// While a daemon has the token, readers get the store from it over a socket that only its user and root can open.
import { createHmac, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { chmodSync, realpathSync } from 'node:fs';
import { createServer, type Socket } from 'node:net';
import { parseStoredAnchor } from '../../../core/anchor/anchor.js';
import { messageOf, systemCode, TampHsmError } from '../../../core/common/errors.js';
import { MAX_REPLY_BYTES } from '../../../core/common/limits.js';
import { hex } from '../../../core/common/text.js';
import { inodeOf } from '../../../io/files/stamps.js';
import { removeFile } from '../../../io/files/write.js';
import { askSocket } from '../../../io/net/local-socket.js';
import type { TokenConfig } from '../../../io/token/config.js';
import { selectionOf } from '../../../io/token/softhsm-setup.js';
import { parseCertificate } from '../../../core/x509/certificate.js';
import { Lock } from '../../../io/token/lock.js';
import type { Settings } from '../settings-schema.js';
import { decodeSettings, encodeSettings } from '../settings.js';
import type { Snapshot } from '../storage.js';
import { isTrustedPath, socketPath } from './socket-path.js';

interface Served extends Settings {
  readonly identity: string;
  readonly selection: string | undefined;
  readonly certificate: string;
  /** The inode of the state folder. */
  readonly folder: string | undefined;
  readonly crypto: 'host' | undefined;
  readonly tpmCounter: boolean | undefined;
  readonly anchors: readonly string[];
}

type SnapshotAnswer = Served | { readonly error: string };

const NONCE_BYTES = 16;
const PROOF_LENGTH = 64;

async function proof(config: TokenConfig, nonce: string, answer: string): Promise<string> {
  return createHmac('sha256', (await config.pin()).value)
    .update(nonce)
    .update(answer)
    .digest('hex');
}

/** The caller holds the token's lock, so a socket that is there already is a dead daemon's. */
export async function serveSnapshots(
  config: TokenConfig,
  identity: string,
  read: () => Promise<Snapshot>,
): Promise<{ path: string; close: () => void }> {
  const selection = selectionOf(config.uri);
  const answer = async (socket: Socket, nonce: string): Promise<void> => {
    const body: SnapshotAnswer = await read().then(
      ({ state, certificate, choices }): Served => ({
        ...encodeSettings(state),
        identity,
        selection,
        folder: config.stateDir && inodeOf(config.stateDir),
        crypto: choices.crypto === 'host' ? 'host' : undefined,
        tpmCounter: choices.tpmCounter,
        certificate: certificate.der.toString('base64'),
        anchors: state.anchors.map(({ der }) => der.toString('base64')),
      }),
      (error: unknown) => ({ error: messageOf(error) }),
    );
    const text = JSON.stringify(body);
    socket.end((await proof(config, nonce, text)) + text);
  };
  const server = createServer((socket) => {
    socket.on('error', () => {}).setTimeout(60_000, () => socket.destroy());
    socket.once('data', (nonce) => void answer(socket, nonce.toString()));
  });
  const path = socketPath(`${identity.slice(0, 32)}.sock`);
  removeFile(path);
  await once(server.listen(path).unref(), 'listening');
  chmodSync(path, 0o600);
  // Under this second name, a reader finds the daemon without loading the module.
  const shortcut = new Lock();
  if (selection && (await shortcut.take(selection))) shortcut.announce(path);
  const close = (): void => {
    shortcut.release();
    server.close();
  };
  return { path, close };
}

/** Anyone can take a free lock and name a socket of their own, so the daemon has to show that it is one. */
export async function fetchSnapshot(config: TokenConfig, name: string, path: string): Promise<Snapshot> {
  const nonce = hex(randomBytes(NONCE_BYTES));
  let trusted: boolean;
  let received: string;
  try {
    trusted = realpathSync(path) === path && isTrustedPath(path);
    received = await askSocket(path, nonce, 2 * MAX_REPLY_BYTES);
  } catch (error) {
    const denied = systemCode(error) === 'EACCES';
    throw busy(denied ? 'only its user and root may ask it' : `it does not answer (${messageOf(error)})`);
  }
  const text = received.slice(PROOF_LENGTH);
  if (!trusted && received.slice(0, PROOF_LENGTH) !== (await proof(config, nonce, text))) {
    throw busy('it runs as another user and does not know this PIN');
  }
  try {
    // oxlint-disable-next-line typescript/no-unsafe-type-assertion -- only a daemon gets this far
    return { ...snapshotIn(JSON.parse(text) as SnapshotAnswer, config, name), socket: path };
  } catch (error) {
    if (error instanceof TampHsmError && error.code.startsWith('ERR_TOKEN_')) throw error;
    throw busy('its answer is cut short or unreadable');
  }
}

function snapshotIn(answer: SnapshotAnswer, config: TokenConfig, name: string): Snapshot {
  if ('error' in answer)
    throw new TampHsmError('ERR_TOKEN_UNAVAILABLE', `the daemon cannot read the store: ${answer.error}`);
  if (answer.identity !== name && answer.selection !== name) throw busy('it answers for another token');
  if (config.stateDir && (!answer.folder || answer.folder !== inodeOf(config.stateDir)))
    throw busy(`its state is not in ${config.stateDir}`);
  const [apex, ...others] = answer.anchors.map((text) => parseStoredAnchor(Buffer.from(text, 'base64')));
  if (!apex) throw busy('its answer has no apex');
  return {
    state: { ...decodeSettings(answer), anchors: [apex, ...others] },
    certificate: parseCertificate(Buffer.from(answer.certificate, 'base64')),
    choices: {
      storage: answer.folder ? 'file' : 'token',
      crypto: answer.crypto ?? 'token',
      tpmCounter: answer.tpmCounter,
    },
  };
}

function busy(problem: string): TampHsmError {
  return new TampHsmError('ERR_TOKEN_BUSY', `a daemon has the token open, but ${problem}`);
}
