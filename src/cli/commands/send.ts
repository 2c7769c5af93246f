import { usageError } from '../../common/errors.js';
import { count } from '../../common/text.js';
import { adviceFor, caveatsOn } from '../../manager/advice.js';
import type { StoreAddress } from '../../manager/client.js';
import { deliver, deliverToFleet, type Delivery } from '../../manager/deliver.js';
import { describeReply } from '../../manager/describe.js';
import type { Outgoing } from '../../manager/requests.js';
import { type Reply, succeeded } from '../../message/reply.js';
import { chosenPace, chosenStores, type FleetOptions } from '../fleet-options.js';
import { chosenTransport, type OutputOptions } from '../manager-options.js';
import { Exit, type ExitCode, hint, printJson, printLines, warn } from '../output.js';
import { warnOnInterrupt } from '../progress.js';
import { prepareReplyFile } from '../reply-file.js';
import { printReply } from '../reply-report.js';
import { readRequestFile } from '../request-file.js';

type SendOptions = FleetOptions & OutputOptions;

export async function send(path: string, options: SendOptions): Promise<ExitCode> {
  const stores = await chosenStores(options);
  const outgoing = readRequestFile(path);
  warnOnInterrupt('the request');
  const [only] = stores;
  return only && stores.length === 1 && options.fleet === undefined
    ? sendToOne(only, outgoing, options)
    : sendToMany(stores, outgoing, options);
}

async function sendToOne(store: StoreAddress, outgoing: Outgoing, options: SendOptions): Promise<ExitCode> {
  const save = options.out === undefined ? undefined : prepareReplyFile(options.out, options.overwrite);
  const verified = await deliver(store, outgoing, chosenTransport(options));
  printReply(verified, outgoing.request, options.json);
  save?.(verified.message);
  return succeeded(verified.reply) ? Exit.done : Exit.no;
}

async function sendToMany(
  stores: readonly StoreAddress[],
  outgoing: Outgoing,
  options: SendOptions,
): Promise<ExitCode> {
  if (options.out !== undefined)
    throw usageError("--out saves one store's reply", 'give it with a single --to');
  const deliveries = await deliverToFleet(
    stores,
    outgoing,
    chosenTransport(options),
    chosenPace(options, stores.length),
  );
  const ok = deliveries.every(({ status }) => status === 'applied' || status === 'alreadyApplied');
  if (options.json) printJson({ ok, stores: deliveries.map(toJson) });
  else printLines(deliveries.map((delivery) => `${delivery.url.href}: ${toWords(delivery)}`));
  const hints = new Set<string>();
  for (const delivery of deliveries) {
    if (delivery.status === 'failed') {
      if (delivery.error.hint) hints.add(delivery.error.hint);
      continue;
    }
    for (const caveat of caveatsOn(delivery, outgoing.request)) warn(`${delivery.url.href}: ${caveat}`);
    if (delivery.status === 'refused') for (const advice of adviceFor(delivery.reply)) hints.add(advice);
  }
  hints.forEach((text) => hint(text));
  return ok ? Exit.done : Exit.no;
}

function toJson(delivery: Delivery): object {
  const head = { url: delivery.url.href, status: delivery.status };
  if (delivery.status === 'failed') return { ...head, problems: [delivery.error.message] };
  const { reply, matchedBy } = delivery;
  // A confirm lists the whole store too, which nobody asked of a fleet.
  const asked =
    reply.type === 'statusResponse' || reply.type === 'error' ? reply : { ...reply, anchors: undefined };
  return {
    ...head,
    ...describeReply(asked),
    matchedBy,
    problems: delivery.status === 'refused' ? [refusals(reply)] : [],
  };
}

function toWords(delivery: Delivery): string {
  if (delivery.status === 'failed') return `FAILED: ${delivery.error.message}`;
  const { status, reply } = delivery;
  if (status === 'refused') return `REFUSED: ${refusals(reply)}`;
  if (reply.type === 'statusResponse')
    return `answered, with ${count((reply.anchors ?? reply.keyIds ?? []).length, 'anchor')}`;
  return status === 'applied' ? 'applied' : 'already applied';
}

function refusals({ statuses }: Reply): string {
  const refused = statuses.filter((status) => status !== 'success');
  const share = statuses.length > 1 ? ` (${refused.length} of ${statuses.length} entries)` : '';
  return [...new Set(refused)].join(', ') + share;
}
