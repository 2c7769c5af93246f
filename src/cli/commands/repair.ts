import { count } from '../../common/text.js';
import { readAnchorFiles, readEveryAnchor } from '../../files/anchors.js';
import { readEnvelope, tampTypeOf } from '../../message/envelope.js';
import { decodeReply } from '../../message/reply.js';
import { decodeRequest } from '../../message/request.js';
import { isRequestType } from '../../message/types.js';
import { Store } from '../../store/store.js';
import { chosenListOptions, type ListFlags } from '../list-options.js';
import { Exit, type ExitCode, note, warn } from '../output.js';
import { chosenToken, type TokenOptions } from '../token-options.js';

/** The manifest's hashes decide what is taken, so a message needs no verifying. */
function anchorsInMessage(der: Buffer): Buffer[] | undefined {
  const type = tampTypeOf(der);
  if (!type) return undefined;
  const { payload } = readEnvelope(der);
  if (!isRequestType(type)) {
    const reply = decodeReply(type, payload);
    return reply.type === 'error' ? [] : [...(reply.anchors ?? [])];
  }
  const request = decodeRequest(type, payload);
  if (request.type === 'apexUpdate') return [request.apex];
  return request.type === 'update'
    ? request.entries.flatMap((entry) => (entry.action === 'add' ? [entry.anchor] : []))
    : [];
}

export async function repair(paths: readonly string[], options: TokenOptions & ListFlags): Promise<ExitCode> {
  const config = chosenToken(options);
  const reading = { ...chosenListOptions(options), special: anchorsInMessage };
  // With a purpose, a list's distrust dates become part of its anchors.
  const limited = options.purpose === undefined ? [] : readAnchorFiles(paths, () => {}, reading);
  const anchors = [...readEveryAnchor(paths, warn, reading), ...limited].map(({ anchor }) => anchor);
  const store = await Store.open(config, { spares: { anchors }, warn: note, alone: true });
  try {
    await store.tidy();
    note(`the store is whole, with ${count((await store.read()).state.anchors.length, 'anchor')}`);
    return Exit.done;
  } finally {
    await store.close();
  }
}
