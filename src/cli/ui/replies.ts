// How `send` and `inspect` show one store's reply.
import { adviceFor, caveatsOn } from '../../desk/client/advice.js';
import type { VerifiedReply } from '../../desk/client/replies.js';
import { type StoreContents, StoreContentsReader } from '../../desk/client/session.js';
import { count, hex } from '../../core/common/text.js';
import { wrapAll } from '../../core/explain/layout.js';
import { describeReply } from '../../desk/inspect/messages.js';
import { anchorTable } from '../../host/store/describe.js';
import { succeeded } from '../../core/message/reply.js';
import type { Request } from '../../core/message/request.js';
import { hint, printData, printJson, printLines, terminalWidth, warn } from './output.js';

export function printReply(verified: VerifiedReply, request: Request, json = false): void {
  const { reply, matchedBy } = verified;
  const description = { ok: succeeded(reply), ...describeReply(reply) };
  if (json) printJson({ ...description, matchedBy });
  // People have asked for the whole store only with a status query.
  else if (reply.type !== 'statusResponse') printData({ ...description, anchors: undefined });
  else if (reply.terse || terminalWidth() === undefined) printData(description);
  else printHoldings(new StoreContentsReader().read({ ...verified, reply }));
  explainReply(verified, request);
}

function printHoldings({ anchors, apex, reply: { communities = [], seqNums = [] } }: StoreContents): void {
  const below = [
    '',
    `${count(anchors.length, 'anchor')}; --json shows each in full`,
    ...communities.map((community) => `community ${community}`),
    ...seqNums.map(({ keyId, seqNum }) => `counter of ${hex(keyId)}: ${seqNum}`),
  ];
  printLines([...anchorTable(anchors, apex, terminalWidth()), ...wrapAll(below, terminalWidth())]);
}

export function explainReply(verified: VerifiedReply, request: Request): void {
  caveatsOn(verified, request).forEach(warn);
  adviceFor(verified.reply).forEach(hint);
}
