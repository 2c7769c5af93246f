// How `send` and `inspect` show one store's reply.
import { describeAnchor } from '../anchor/describe.js';
import { count, hex } from '../common/text.js';
import { adviceFor, caveatsOn } from '../manager/advice.js';
import { describeReply } from '../manager/describe.js';
import type { VerifiedReply } from '../manager/replies.js';
import { type Holdings, HoldingsReader } from '../manager/session.js';
import { succeeded } from '../message/reply.js';
import type { Request } from '../message/request.js';
import { roleOf } from '../processor/state.js';
import { hint, printData, printJson, warn } from './output.js';
import { printAnchors, printWrapped, terminalWidth } from './terminal.js';

export function printReply(verified: VerifiedReply, request: Request, json = false): void {
  const { reply, matchedBy } = verified;
  const description = { ok: succeeded(reply), ...describeReply(reply) };
  if (json) printJson({ ...description, matchedBy });
  // People have asked for the whole store only with a status query.
  else if (reply.type !== 'statusResponse') printData({ ...description, anchors: undefined });
  else if (reply.terse || terminalWidth() === undefined) printData(description);
  else printHoldings(new HoldingsReader().read({ ...verified, reply }));
  explainReply(verified, request);
}

function printHoldings({ anchors, apex, reply: { communities = [], seqNums = [] } }: Holdings): void {
  printAnchors(anchors.map((anchor) => ({ ...describeAnchor(anchor), role: roleOf(anchor, apex) })));
  printWrapped([
    '',
    `${count(anchors.length, 'anchor')}; --json shows each in full`,
    ...communities.map((community) => `community ${community}`),
    ...seqNums.map(({ keyId, seqNum }) => `counter of ${hex(keyId)}: ${seqNum}`),
  ]);
}

export function explainReply(verified: VerifiedReply, request: Request): void {
  caveatsOn(verified, request).forEach(warn);
  adviceFor(verified.reply).forEach(hint);
}
