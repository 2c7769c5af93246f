import { count } from '../../core/common/text.js';
import { describeChoices } from '../../host/store/describe.js';
import { defineCommand } from '../command.js';
import { LISTS } from '../flags/anchor-files.js';
import { chosenStore, NEW_STORE } from '../flags/store-choices.js';
import { chosenToken, TOKEN } from '../flags/token.js';
import { Exit, note, warn } from '../ui/output.js';

export default defineCommand({
  usage: 'init',
  summary: 'make a store on an initialised token',
  examples: ['init --apex apex.ta --anchors roots.pem --uri urn:example:gateway-1'],
  flags: { ...TOKEN, ...NEW_STORE, ...LISTS },
  async run(flags) {
    const config = chosenToken(flags);
    const { stateDir } = config;
    const order = await chosenStore(flags, flags);
    const { makeStore } = await import('../../host/store/access.js');
    const { state, choices, refusesOldFolder } = await makeStore(config, order, warn);
    note(`made a store with an apex and ${count(state.anchors.length - 1, 'other anchor')}`);
    if (stateDir ?? flags.hostCrypto) note(describeChoices(choices));
    if (stateDir && (flags.config ?? flags.tpm) === undefined)
      note(`later commands need --state-dir ${stateDir}, or TAMP_HSM_STATE_DIR`);
    if (refusesOldFolder === false)
      warn('this token cannot remember the newest state, so an older copy of the folder would be accepted');
    return Exit.done;
  },
});
