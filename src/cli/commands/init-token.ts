import { sha256Hex } from '../../core/common/bytes.js';
import { usageError } from '../../core/common/errors.js';
import { promptSecret } from '../../io/files/prompt.js';
import { readSecret } from '../../io/files/read.js';
import { acquireAlone } from '../../io/token/lock.js';
import type { Pin } from '../../io/token/config.js';
import { defineCommand } from '../command.js';
import { one, toggle } from '../flags/flag.js';
import { chosenToken, TOKEN } from '../flags/token.js';
import { pathValue } from '../flags/values.js';
import { Exit, note, printLines } from '../ui/output.js';

export default defineCommand({
  usage: 'init-token',
  summary: 'initialise a blank token; one in use is left as it is',
  examples: [
    "init-token --token 'pkcs11:token=anchors;slot-id=0?module-path=/opt/hsm/p11.so' --pin-file pin --so-pin-file so-pin",
  ],
  flags: {
    ...TOKEN,
    soPinFile: one(
      'file',
      pathValue,
      "file with the security officer's PIN (default: $TAMP_HSM_SO_PIN, or a prompt)",
    ),
    printUri: toggle('print a URI that selects the token from now on, as its slot may change'),
  },
  async run(flags) {
    const config = chosenToken(flags);
    const { initialiseIfBlank, lastingUri } = await import('../../io/token/blank.js');
    // Two runs at once would each find no token with this label, and each make one.
    const lock = await acquireAlone(sha256Hex(`init-token ${config.uri.token}`));
    const initialised = await initialiseIfBlank(config, () => officerPin(flags.soPinFile)).finally(() =>
      lock.release(),
    );
    if (flags.printUri) printLines([lastingUri(config.uri)]);
    note(
      initialised ? 'initialised a blank token' : 'the token is initialised already, and was left as it is',
    );
    return Exit.done;
  },
});

async function officerPin(file: string | undefined): Promise<Pin> {
  if (file !== undefined) return { value: readSecret(file), source: file };
  const value = process.env.TAMP_HSM_SO_PIN || (await promptSecret("Security officer's PIN: "));
  if (value) return { value, source: 'TAMP_HSM_SO_PIN or the prompt' };
  throw usageError("a blank token needs a security officer's PIN", 'use --so-pin-file or TAMP_HSM_SO_PIN');
}
