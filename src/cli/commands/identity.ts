import { writePem } from '../../core/formats/pem.js';
import { readStore } from '../../host/store/readers/read.js';
import { defineCommand } from '../command.js';
import { chosenToken, TOKEN } from '../flags/token.js';
import { Exit } from '../ui/output.js';

export default defineCommand({
  usage: 'identity',
  summary: 'print the certificate of the reply key',
  examples: ['identity > store.pem'],
  flags: TOKEN,
  async run(flags) {
    const { certificate } = await readStore(chosenToken(flags));
    process.stdout.write(writePem('CERTIFICATE', certificate.der));
    return Exit.done;
  },
});
