import { randomUUID } from 'node:crypto';
import { usageError } from '../../common/errors.js';
import { count } from '../../common/text.js';
import { readAnchorFiles, readOneAnchor } from '../../files/anchors.js';
import { promptSecret } from '../../files/prompt.js';
import { readSecret } from '../../files/read.js';
import type { StoreName } from '../../message/store-name.js';
import { withToken } from '../../store/access.js';
import { provision } from '../../store/provision.js';
import { initialiseIfBlank } from '../../token/blank.js';
import type { Pin } from '../../token/config.js';
import type { ReplyKeyType } from '../../token/signing.js';
import { chosenListOptions, type ListFlags } from '../list-options.js';
import { Exit, type ExitCode, note, warn } from '../output.js';
import { chosenToken, type TokenOptions } from '../token-options.js';
import { hexValue, oidValue, oidValues, optional, uriValue } from '../values.js';

interface InitOptions extends TokenOptions, ListFlags {
  readonly apex: string;
  readonly anchors?: readonly string[];
  readonly community?: readonly string[];
  readonly hwType?: string;
  readonly hwSerial?: string;
  readonly uri?: string;
  readonly replyKey: ReplyKeyType;
}

export async function init(options: InitOptions): Promise<ExitCode> {
  const config = chosenToken(options);
  const provisioning = {
    name: chosenName(options),
    communities: oidValues('--community', options.community),
    apex: readOneAnchor(options.apex, warn),
    anchors: readAnchorFiles(options.anchors ?? [], warn, chosenListOptions(options)),
  };
  const { anchors } = await withToken(config, (token) => {
    token.directory?.saveKeyFile();
    return provision(token, provisioning, options.replyKey);
  });
  note(`made a store with an apex and ${count(anchors.length - 1, 'other anchor')}`);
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

export async function initToken(options: TokenOptions & { readonly soPinFile?: string }): Promise<ExitCode> {
  const officerPin = async (): Promise<Pin> => {
    const { soPinFile } = options;
    if (soPinFile !== undefined) return { value: readSecret(soPinFile), source: soPinFile };
    const value = process.env.TAMP_HSM_SO_PIN || (await promptSecret("Security officer's PIN: "));
    if (value) return { value, source: 'TAMP_HSM_SO_PIN or the prompt' };
    throw usageError("a blank token needs a security officer's PIN", 'use --so-pin-file or TAMP_HSM_SO_PIN');
  };
  const initialised = await initialiseIfBlank(chosenToken(options), officerPin);
  note(initialised ? 'initialised a blank token' : 'the token is initialised already, and was left as it is');
  return Exit.done;
}
