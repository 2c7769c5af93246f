import { sha256Hex } from '../../common/bytes.js';
import { usageError } from '../../common/errors.js';
import { promptSecret } from '../../files/prompt.js';
import { readSecret } from '../../files/read.js';
import { acquireAlone } from '../../store/lock.js';
import { initialiseIfBlank, lastingUri } from '../../token/blank.js';
import type { Pin } from '../../token/config.js';
import { Exit, type ExitCode, note, printLines } from '../output.js';
import { chosenToken, type TokenOptions } from '../token-options.js';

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
