// A feed's history for people and for scripts.
import { type Anchor, commonNameOf } from '../../core/anchor/anchor.js';
import { type Change, changedAnchor, compareAnchors } from '../../core/anchor/difference.js';
import { EMPTY } from '../../core/common/bytes.js';
import { keysOf } from '../../core/common/collections.js';
import { count, hex, isoTime } from '../../core/common/text.js';
import { fullLabel } from '../../core/explain/anchor.js';
import { changeLines, widestFirst } from '../../core/explain/change.js';
import type { Report } from '../../core/explain/report.js';
import { explained } from '../../core/message/reasons.js';
import { formatTarget } from '../../core/message/target.js';
import { messageTypeOf } from '../../core/message/types.js';
import type { Decision } from '../../core/processor/process.js';
import { shownKeyId } from '../../core/x509/public-key.js';
import { changeLists } from '../plan/json.js';
import type { ChangeOrigin } from '../plan/plan.js';
import { trustedIn } from '../publish/simulate.js';
import { type Entry, gapsIn } from './history.js';

/** A first publication may have a whole root list. */
const MOST_CHANGES = 20;

function withReasons(changes: readonly Change[], { reasons = [] }: Decision): (Change & ChangeOrigin)[] {
  const whyFor = new Map(
    explained(reasons, changes.map(changedAnchor)).flatMap(({ why, anchors }) =>
      anchors.map((anchor) => [anchor, why] as const),
    ),
  );
  return widestFirst(changes).map((change) => ({ ...change, why: whyFor.get(changedAnchor(change)) }));
}

/** What one request did, and who is behind it. */
interface Act {
  readonly decision: Decision;
  readonly changes: readonly (Change & ChangeOrigin)[];
  readonly oldApex: Anchor;
  readonly nameFor: (keyId: string) => string | undefined;
}

function actsOf({ effect, elsewhere = [] }: Entry): Act[] {
  const steps = (effect?.result.steps ?? []).map(({ decision }, index, all) => ({
    decision,
    before: all[index - 1]?.decision.state ?? effect?.before ?? decision.state,
  }));
  return [...steps, ...elsewhere].map(({ decision, before: { anchors } }) => {
    const nameFor = (id: string): string | undefined => {
      const anchor = [...anchors, ...decision.state.anchors].find(
        ({ keyId, key, content }, at) =>
          (at === 0 || content) && (hex(keyId) === id || shownKeyId(key) === id),
      );
      return (anchor && commonNameOf(anchor, '')) || undefined;
    };
    return {
      decision,
      nameFor,
      oldApex: anchors[0],
      changes: withReasons(compareAnchors(anchors, decision.state.anchors), decision),
    };
  });
}

function parts(entry: Entry): { carried: Act[]; own: Act | undefined } {
  const acts = actsOf(entry);
  const own = acts.find(({ decision }) => decision === entry.effect?.result.last.decision);
  return { own, carried: acts.filter((act) => act !== own) };
}

function entryJson(entry: Entry): object {
  const { source, feed, standing, problem, effect, approvedBy = [], restarts } = entry;
  const { own, carried } = parts(entry);
  const signer = feed && hex(feed.signature.keyId);
  const all = effect ? compareAnchors(trustedIn(effect.before), trustedIn(effect.result.state)) : [];
  return {
    source,
    feed: feed?.position?.name,
    number: feed?.position?.number,
    publishedAt: feed && isoTime(feed.publishedAt),
    verified: standing !== 'refused',
    inForce: standing === 'inForce' || standing === 'rival',
    problem,
    restarts: restarts || undefined,
    overtaken: entry.isOvertaken,
    target: feed && formatTarget(feed.update.ref.target),
    signer,
    signerName: signer && own?.nameFor(signer),
    approvedBy,
    why: own?.decision.why,
    ...changeLists(effect ? withReasons(all, effect.result.last.decision) : []),
    refusals: effect?.result.problems ?? [],
    requests: carried.map(({ decision, changes }) => ({
      type: messageTypeOf(decision.contentType),
      target: decision.reply.ref && formatTarget(decision.reply.ref.target),
      problem: decision.verdicts.find(({ reason }) => reason)?.reason,
      signer: decision.keyId && hex(decision.keyId),
      approvedBy: standing === 'waiting' ? undefined : decision.approvedBy,
      why: decision.why,
      ...changeLists(changes),
    })),
  };
}

function actLines(
  { decision, changes, nameFor, oldApex }: Act,
  approvedBy: readonly string[],
  all: boolean,
): string[] {
  const who = (id: string): string => (nameFor(id) === undefined ? id : `${nameFor(id)} (${id})`);
  const signer =
    decision.signer?.kind === 'contingency' ? "the apex's kit" : who(hex(decision.keyId ?? EMPTY));
  const shown = all ? changes : changes.slice(0, MOST_CHANGES);
  const newApex = decision.request?.type === 'apexUpdate' ? decision.state.anchors[0] : undefined;
  const { ref, type } = decision.reply;
  return [
    `signed by ${signer}`,
    ...(ref && ref.target.kind !== 'all' ? [`only for the stores with ${formatTarget(ref.target)}`] : []),
    ...(type === 'error' ? [`NOT VERIFIED, as far as the feed shows: ${decision.verdicts[0]?.reason}`] : []),
    ...(approvedBy.length > 0 ? [`approved by ${approvedBy.map(who).join(', ')}`] : []),
    ...(decision.why === undefined ? [] : [`why: ${JSON.stringify(decision.why)}`]),
    ...shown.flatMap((change) => [
      ...(change.after && change.after === newApex
        ? [`REPLACE THE APEX with ${fullLabel(change.after)}`]
        : change.before === oldApex
          ? [`retire the apex ${fullLabel(oldApex)}`]
          : changeLines(change)),
      ...(change.why === undefined ? [] : [`    why: ${JSON.stringify(change.why)}`]),
    ]),
    ...(shown.length < changes.length
      ? [`and ${count(changes.length - shown.length, 'more change')}; see --all`]
      : []),
    ...(changes.length === 0 ? ['no anchor changes'] : []),
  ];
}

const OVERTAKEN =
  'a withdrawal of its key has used this number again, so only a store that lacked that could take it';

const STANDING: Readonly<Record<Entry['standing'], string>> = {
  inForce: '',
  waiting: 'NEVER IN FORCE',
  rival: 'TWO WITH ONE NUMBER',
  refused: 'DOES NOT VERIFY',
};

const TOTALS: typeof STANDING = {
  inForce: 'in force',
  waiting: 'never in force',
  rival: "with another's number",
  refused: 'not verified',
};

function entryLines(entry: Entry, all: boolean): string[] {
  const { source, feed, standing, problem, effect, approvedBy = [], restarts } = entry;
  const { own, carried } = parts(entry);
  const which = feed?.position ? `${feed.position.name} ${feed.position.number}` : 'A publication';
  const indented = (lines: readonly string[]): string[] => lines.map((line) => `  ${line}`);
  return [
    feed ? `${which}, ${isoTime(feed.publishedAt)}, in ${source}` : source,
    ...indented([
      ...(standing === 'inForce' ? [] : [`${STANDING[standing]}: ${problem}`]),
      ...(own ? actLines(own, approvedBy, all) : []),
      ...carried.flatMap((act) => [
        `it carries a new ${messageTypeOf(act.decision.contentType)} request:`,
        ...indented(actLines(act, standing === 'waiting' ? [] : (act.decision.approvedBy ?? []), all)),
      ]),
      ...(entry.isOvertaken ? [OVERTAKEN] : []),
      ...(restarts ? ['the apex withdraws a key of the feed, so the numbers may start afresh'] : []),
      ...(effect?.result.problems ?? []),
    ]),
    '',
  ];
}

export function logReport(entries: readonly Entry[], all: boolean): Report {
  const total = (wanted: Entry['standing']): number =>
    entries.filter(({ standing }) => standing === wanted).length;
  const totals = keysOf(STANDING).flatMap((standing) =>
    total(standing) > 0 ? `${total(standing)} ${TOTALS[standing]}` : [],
  );
  return {
    ok: total('refused') + total('rival') === 0,
    json: () => ({ publications: entries.map(entryJson) }),
    lines: [
      ...entries.flatMap((entry) => entryLines(entry, all)),
      `${count(entries.length, 'publication')}: ${totals.join(', ')}.`,
    ],
    warnings: [
      ...gapsIn(entries),
      ...entries.flatMap(({ source, isOvertaken }) => (isOvertaken ? `${source}: ${OVERTAKEN}` : [])),
    ],
    hints:
      total('refused') > 0
        ? [
            "--apex must be the feed's first apex, and --anchors must have any manager that the feed does not carry",
          ]
        : [],
  };
}
