import { count } from '../../core/common/text.js';
import { readAnchorFiles, readEveryAnchor } from '../../io/files/anchors.js';
import { anchorsInMessage } from '../../desk/inspect/signed-roots.js';
import { defineCommand } from '../command.js';
import { listOptions, LISTS } from '../flags/anchor-files.js';
import { chosenToken, TOKEN } from '../flags/token.js';
import { Exit, note, warn } from '../ui/output.js';

export default defineCommand({
  usage: 'repair [file...]',
  summary:
    'put back lost anchors from files that hold them, and clear up after a crash; stop every host first',
  examples: ['repair roots.pem apex.ta'],
  flags: { ...TOKEN, ...LISTS },
  async run(flags, paths) {
    const config = chosenToken(flags);
    // The manifest's hashes decide what is taken, so a message needs no verifying.
    const reading = { ...listOptions(flags), special: anchorsInMessage };
    // With a purpose, a list's distrust dates become part of its anchors.
    const limited = reading.purpose === undefined ? [] : readAnchorFiles(paths, () => {}, reading);
    const anchors = [...readEveryAnchor(paths, warn, reading), ...limited].map(({ anchor }) => anchor);
    const { Store } = await import('../../host/store/store.js');
    const store = await Store.open(config, { spares: { anchors }, warn: note, alone: true });
    try {
      await store.tidy();
      note(`the store is whole, with ${count((await store.read()).state.anchors.length, 'anchor')}`);
      return Exit.done;
    } finally {
      await store.close();
    }
  },
});
