import { randomUUID } from 'node:crypto';
import { sha256Hex } from '../../common/bytes.js';
import { usageError } from '../../common/errors.js';
import { count } from '../../common/text.js';
import { readAnchorFiles, readOneAnchor } from '../../files/anchors.js';
import { promptSecret } from '../../files/prompt.js';
import { readSecret } from '../../files/read.js';
import type { StoreName } from '../../message/store-name.js';
import { checkPlausibleApex } from '../../manager/apex-guard.js';
import { withToken } from '../../store/access.js';
import { loadStore } from '../../store/kinds.js';
import { acquireAlone } from '../../store/lock.js';
import { provision } from '../../store/provision.js';
import { initialiseIfBlank, lastingUri } from '../../token/blank.js';
import type { Pin } from '../../token/config.js';
import { chosenListOptions, type ListFlags } from '../list-options.js';
import { Exit, type ExitCode, note, printLines, warn } from '../output.js';
import { type ChoiceFlags, chosenReplyKey, describeChoices } from '../store-choices.js';
import { chosenToken, type TokenOptions } from '../token-options.js';
import { hexValue, oidValue, oidValues, optional, uriValue } from '../values.js';

interface InitOptions extends TokenOptions, ListFlags, ChoiceFlags {
  readonly apex: string;
  readonly anchors?: readonly string[];
  readonly community?: readonly string[];
  readonly hwType?: string;
  readonly hwSerial?: string;
  readonly uri?: string;
}

export async function init(options: InitOptions): Promise<ExitCode> {
  const config = chosenToken(options);
  const provisioning = {
    name: chosenName(options),
    communities: oidValues('--community', options.community),
    apex: readOneAnchor(options.apex, warn),
    anchors: readAnchorFiles(options.anchors ?? [], warn, chosenListOptions(options)),
  };
  checkPlausibleApex(provisioning.apex);
  const { stateDir } = config;
  const wanted = {
    stateDir,
    crypto: options.hostCrypto ? 'host' : 'token',
    replyKey: chosenReplyKey(options),
  } as const;
  const { state, choices, refusesOldFolder } = await withToken(config, async (token) => {
    token.directory?.saveKeyFile();
    await provision(token, provisioning, wanted);
    // Only a store that opens has been made.
    return loadStore(token, stateDir);
  });
  note(`made a store with an apex and ${count(state.anchors.length - 1, 'other anchor')}`);
  if (stateDir ?? options.hostCrypto) note(describeChoices(choices));
  if (stateDir) note(`later commands need --state-dir ${stateDir}, or TAMP_HSM_STATE_DIR`);
  if (refusesOldFolder === false)
    warn('this token cannot remember the newest state, so an older copy of the folder would be accepted');
  return Exit.done;
}

function chosenName(options: InitOptions): StoreName {
  const type = optional('--hw-type', options.hwType, oidValue);
  const serial = optional('--hw-serial', options.hwSerial, hexValue);
  const uri = optional('--uri', options.uri, uriValue);
  if (type && serial) return { uri, hardware: { type, serial } };
  if (type ?? serial) throw usageError('--hw-type and --hw-serial go together');
  return { uri: uri ?? `urn:uuid:${randomUUID()}` };
}

export async function initToken(
  options: TokenOptions & { readonly soPinFile?: string; readonly printUri?: boolean },
): Promise<ExitCode> {
  const officerPin = async (): Promise<Pin> => {
    const { soPinFile } = options;
    if (soPinFile !== undefined) return { value: readSecret(soPinFile), source: soPinFile };
    const value = process.env.TAMP_HSM_SO_PIN || (await promptSecret("Security officer's PIN: "));
    if (value) return { value, source: 'TAMP_HSM_SO_PIN or the prompt' };
    throw usageError("a blank token needs a security officer's PIN", 'use --so-pin-file or TAMP_HSM_SO_PIN');
  };
  const config = chosenToken(options);
  // Two runs at once would each find no token with this label, and each make one.
  const lock = await acquireAlone(sha256Hex(`init-token ${config.uri.token}`));
  const initialised = await initialiseIfBlank(config, officerPin).finally(() => lock.release());
  if (options.printUri) printLines([lastingUri(config.uri)]);
  note(initialised ? 'initialised a blank token' : 'the token is initialised already, and was left as it is');
  return Exit.done;
}
