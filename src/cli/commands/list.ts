import { storeJson, storeLines } from '../../host/store/describe.js';
import { readStore } from '../../host/store/readers/read.js';
import { defineCommand } from '../command.js';
import { JSON_OUTPUT } from '../flags/output.js';
import { chosenToken, TOKEN } from '../flags/token.js';
import { Exit, printJson, printLines, terminalWidth } from '../ui/output.js';

export default defineCommand({
  usage: 'list',
  summary: 'show the anchors, communities and counters',
  examples: ['list --json'],
  flags: { ...TOKEN, ...JSON_OUTPUT },
  async run(flags) {
    const snapshot = await readStore(chosenToken(flags));
    if (flags.json) printJson(storeJson(snapshot));
    else printLines(storeLines(snapshot, terminalWidth()));
    return Exit.done;
  },
});
