import { prepareReplyFile } from '../../desk/client/reply-file.js';
import { readRequestFile } from '../../desk/client/request-file.js';
import { usageError } from '../../core/common/errors.js';
import { deliver, deliverToFleet } from '../../desk/fleet/deliver.js';
import { deliveryReport } from '../../desk/fleet/deliver-report.js';
import { succeeded } from '../../core/message/reply.js';
import { defineCommand } from '../command.js';
import { one, toggle } from '../flags/flag.js';
import { chosenStores, chosenTransport, FLEET } from '../flags/fleet.js';
import { pathValue } from '../flags/values.js';
import { Exit, show } from '../ui/output.js';
import { Progress, warnOnInterrupt } from '../ui/progress.js';
import { printReply } from '../ui/replies.js';

export default defineCommand({
  usage: 'send <request>',
  summary: 'post a request to stores, and verify their replies',
  examples: [
    'send update.tur --to http://127.0.0.1:5934/ --store-cert store.pem',
    'send update.tur --fleet fleet.json',
  ],
  flags: {
    ...FLEET,
    out: one('file', pathValue, 'with one store, also save the reply'),
    overwrite: toggle('replace that file even if it is no earlier reply'),
  },
  async run(flags, [path = '']) {
    const { out, json } = flags;
    const stores = await chosenStores(flags);
    const outgoing = readRequestFile(path);
    const transport = chosenTransport(flags, flags.timeout);
    warnOnInterrupt('the request');
    const [only] = stores.length === 1 && flags.fleet === undefined ? stores : [];
    if (!only) {
      if (out !== undefined) throw usageError("--out saves one store's reply", 'give it with a single --to');
      const deliveries = await deliverToFleet(
        stores,
        outgoing,
        transport,
        new Progress(stores.length, flags.concurrency),
      );
      return show(deliveryReport(deliveries, outgoing.request), json);
    }
    const save = out === undefined ? undefined : prepareReplyFile(out, flags.overwrite);
    const verified = await deliver(only, outgoing, transport);
    printReply(verified, outgoing.request, json);
    save?.(verified.message);
    return succeeded(verified.reply) ? Exit.done : Exit.no;
  },
});
