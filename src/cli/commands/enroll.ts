import { accessSync, constants, existsSync, readdirSync } from 'node:fs';
import { dirname } from 'node:path';
import { sha256Hex } from '../../core/common/bytes.js';
import { unlessFaulty } from '../../core/common/errors.js';
import { writePem } from '../../core/formats/pem.js';
import { handOver, type HostFolder } from '../../host/enroll/folders.js';
import { allowTpmInUnits } from '../../host/enroll/unit.js';
import { adoptMachine } from '../../host/store/machine.js';
import { become, isRoot, ownerOf } from '../../io/files/account.js';
import { aboutFile } from '../../io/files/errors.js';
import { folderStats } from '../../io/files/links.js';
import { readSecret } from '../../io/files/read.js';
import { makeFolder } from '../../io/files/write.js';
import { chosenStateDir, type TokenConfig } from '../../io/token/config.js';
import { identifyToken } from '../../io/token/discovery.js';
import { holdsToken, partsOf } from '../../io/token/folder.js';
import { acquireAlone } from '../../io/token/lock.js';
import { pinUpFront } from '../../io/token/pin-up-front.js';
import { checkTpmAccess, checkTpmIsFree, selectTpmStore } from '../../io/token/tpm.js';
import { formatTokenUri } from '../../io/token/uri.js';
import { defineCommand } from '../command.js';
import { DEFAULT_CONFIG, DROP_INS, EXPORT_FOLDER, serviceOf, STATE_FOLDER } from '../config/service.js';
import { chosenTasks, type ChosenTasks, DAEMON_TASKS, reportRound, withSetup } from '../flags/daemon.js';
import { longName, toggle, type Values } from '../flags/flag.js';
import type { Configuration } from '../flags/host-file.js';
import { chosenStore, NEW_STORE } from '../flags/store-choices.js';
import { chosenFolder, chosenToken, chosenUri, folderOwner, TOKEN } from '../flags/token.js';
import { Exit, type ExitCode, hint, note, warn } from '../ui/output.js';

const { wait: _, ...tasks } = DAEMON_TASKS;
const flags = {
  ...TOKEN,
  ...NEW_STORE,
  ...tasks,
  moved: toggle('confirm that a SoftHSM store has moved to this machine, and is no copy'),
};
type Options = Values<typeof flags>;

export default defineCommand({
  usage: 'enroll',
  summary:
    "make the token and the store that the host's configuration describes, take its feed, and print its certificate",
  examples: ['enroll > store.pem'],
  flags,
  run: (values, _args, _command, configuration) => enroll(values, configuration),
});

async function enroll(options: Options, configuration: Configuration | undefined): Promise<ExitCode> {
  const [order, chosen] = [
    await chosenStore(options),
    chosenTasks({ ...options, wait: false }, configuration),
  ];
  const [uri, folder] = [chosenUri(options), chosenFolder(options)];
  const { ensureToken } = await import('../../host/enroll/token.js');
  const { bringUpToDate, ensureStore } = await import('../../host/enroll/enroll.js');
  // The PIN may be in a file that only root can read, which systemd hands to the service.
  const token = folder === undefined ? chosenToken(options) : undefined;
  if (token) await pinUpFront(token);
  const { pinFile } = options;
  const pin = folder && pinFile !== undefined ? { value: readSecret(pinFile), source: pinFile } : undefined;

  const lock = await acquireAlone(sha256Hex(`enroll ${folder?.path ?? formatTokenUri(uri)}`));
  try {
    takeOver(options, chosen);
    if (folder?.kind === 'tpm' && !holdsToken(folder)) checkTpmIsFree(!options.acceptRollback);
    if (folder && (await ensureToken(folder, uri, pin, warn)))
      note(`made a ${folder.kind === 'tpm' ? 'TPM' : 'SoftHSM'} token in ${folder.path}`);
    const config = token ?? { ...chosenToken(options), ...(pin && { pin: () => Promise.resolve(pin) }) };
    const { certificate, isNew, state } = await ensureStore(config, order, chosen.workDir, warn);
    note(isNew ? 'made the store' : 'the store is there already');
    if (options.uri !== undefined && options.uri !== state.name.uri)
      warn('the store was made with another uri, which stays');
    if (!isNew) warnOfFirstFlags(options, configuration);
    if (options.moved) await confirmMove(config);
    process.stdout.write(writePem('CERTIFICATE', certificate.der));
    const round = await bringUpToDate(
      config,
      await withSetup(chosen, config, { wait: false, startsFresh: true }),
    );
    const [code, { isServed }] = [reportRound(round), round];
    if (code !== Exit.done) hint('the store is made; run `tamp-hsm enroll` again once that is put right');
    else note('the store and its exports are up to date');
    if (isServed) note('its daemon is running');
    else hint(howToStart(configuration));
    return code;
  } finally {
    lock.release();
  }
}

async function confirmMove(config: TokenConfig): Promise<void> {
  const { directory } = await identifyToken(config);
  if (directory === undefined) warn('--moved has no effect, as the token is no SoftHSM of this machine');
  else adoptMachine(directory);
}

/** A configuration keeps these for the next host, so only the command line draws a warning. */
function warnOfFirstFlags(options: Options, configuration: Configuration | undefined): void {
  for (const key of ['anchors', 'community', 'hwType', 'hwSerial', 'replyKey'] as const) {
    const long = longName(key, flags[key]);
    if ([options[key] ?? []].flat().length > 0 && !configuration?.settingFor(long, flags[key]))
      warn(`--${long} has no effect on a store that is there already`);
  }
}

/** Makes the folders. As root it gives them to the service's user, and goes on as that user. */
function takeOver(options: Options, { exports, workDir }: ChosenTasks): void {
  const [folder, stateDir] = [chosenFolder(options), chosenStateDir(options.stateDir)];
  const isEmpty = (path: string): boolean =>
    !existsSync(path) || aboutFile(path, () => readdirSync(path)).length === 0;
  const service = isRoot() ? serviceOf(options.config) : undefined;
  const secret = [service && STATE_FOLDER, folder?.path, stateDir].flatMap((path) => path ?? []);
  const folders: HostFolder[] = [
    ...secret.map((path) => ({ path, mode: 0o700, isOurs: path === STATE_FOLDER || isEmpty(path) })),
    { path: workDir, mode: 0o700 },
    ...exports.map(({ path }) => ({
      path: dirname(path),
      mode: 0o755,
      isOurs: dirname(path) === EXPORT_FOLDER,
    })),
  ];
  const found = isRoot() && folder && folderStats(folder.path);
  const account = (found && ownerOf(found)) || service;
  const owner = folder ? folderOwner(folder, account) : account;
  if (folder?.kind === 'tpm') {
    selectTpmStore(partsOf(folder.path).tpm);
    checkTpmAccess();
    if (service) allowTpmInUnits(DROP_INS);
  }
  if (owner) {
    process.umask(0o022);
    for (const each of folders) {
      if (secret.includes(each.path)) handOver(each, owner);
      else unlessFaulty(() => handOver(each, owner));
    }
    become(owner);
    for (const path of [options.config, options.pinFile, options.ca, options.passwordFile])
      if (path !== undefined && !isReadable(path)) warn(`the service's user cannot read ${path}`);
  }
  // The work folder is made when it is needed, and may be one that cannot be.
  for (const path of secret) makeFolder(path, 0o700);
  // An export that has no folder says so itself, and holds back no other.
  for (const { path } of exports) unlessFaulty(() => makeFolder(dirname(path), 0o755));
}

function isReadable(path: string): boolean {
  try {
    accessSync(path, constants.R_OK);
    return true;
  } catch {
    return false;
  }
}

function howToStart(configuration: Configuration | undefined): string {
  const unit = 'systemctl enable --now tamp-hsm';
  if (configuration?.path === DEFAULT_CONFIG) return `to start the service: ${unit}`;
  const command = configuration
    ? `tamp-hsm daemon --config ${configuration.path}`
    : 'tamp-hsm daemon, with the same token, feed and exports';
  return `to start the service: ${command}; or, with its settings in ${DEFAULT_CONFIG}: ${unit}`;
}
