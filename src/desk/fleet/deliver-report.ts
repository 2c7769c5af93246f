// How `send` reports on many stores.
import { adviceFor, caveatsOn } from '../client/advice.js';
import { count } from '../../core/common/text.js';
import type { Report } from '../../core/explain/report.js';
import { describeReply } from '../inspect/messages.js';
import type { Reply } from '../../core/message/reply.js';
import type { Request } from '../../core/message/request.js';
import type { Delivery } from './deliver.js';

export function deliveryReport(deliveries: readonly Delivery[], request: Request): Report {
  return {
    ok: deliveries.every(({ status }) => status === 'applied' || status === 'alreadyApplied'),
    json: () => ({ stores: deliveries.map(deliveryJson) }),
    lines: deliveries.map((delivery) => `${delivery.url.href}: ${toWords(delivery)}`),
    warnings: deliveries.flatMap((delivery) =>
      delivery.status === 'failed'
        ? []
        : caveatsOn(delivery, request).map((text) => `${delivery.url.href}: ${text}`),
    ),
    hints: deliveries.flatMap((delivery) => {
      if (delivery.status === 'failed') return delivery.error.hint ?? [];
      return delivery.status === 'refused' ? adviceFor(delivery.reply) : [];
    }),
  };
}

function deliveryJson(delivery: Delivery): object {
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
