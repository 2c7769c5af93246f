// Asks each store what it holds, and sends it the update that follows from that.
import { type Anchor, anchorLabel } from '../../core/anchor/anchor.js';
import { liftOf } from '../../core/anchor/distrust-record.js';
import { adviceFor } from '../client/advice.js';
import { eachStore, type Pace } from '../client/each-store.js';
import type { StoreAddress } from '../client/exchange.js';
import type { StoreContents, Session } from '../client/session.js';
import { EMPTY } from '../../core/common/bytes.js';
import { lagsAfterChange } from '../../core/message/health.js';
import type { UpdateEntry } from '../../core/message/request.js';
import { compareAnchors, type RemovalGuard } from '../../core/anchor/difference.js';
import { trustOf } from '../../core/processor/state.js';
import type { PublicKey } from '../../core/x509/public-key.js';
import { noChange, type StoreChange } from './authority.js';

export interface ChangeOptions {
  readonly plan: (held: StoreContents, signer: PublicKey) => StoreChange;
  readonly guard: RemovalGuard;
  readonly dryRun: boolean;
  /** Is given each store's signed account of what it held before. */
  readonly keep?: (url: URL, message: Buffer) => void;
  /** An update is about to leave. */
  readonly onSending: (entries: number) => void;
}

export interface ChangeResult extends StoreChange {
  readonly url: URL;
  /** The store has the change, and its programs may not. */
  readonly lags?: readonly string[];
  /** `outOfSync` is for a dry run, and `failed` may have made some of its changes. */
  readonly status: 'inSync' | 'updated' | 'outOfSync' | 'failed';
}

export function changeFleet(
  session: Session,
  stores: readonly StoreAddress[],
  pace: Pace,
  options: ChangeOptions,
): Promise<ChangeResult[]> {
  return eachStore<ChangeResult>(
    stores,
    pace,
    async (store) => ({ url: store.url, ...(await change(session, store, options)) }),
    ({ url }, { message, hint }) => ({
      url,
      status: 'failed',
      ...noChange(),
      problems: [message],
      hints: hint ? [hint] : [],
    }),
  );
}

/** The roots that a plan takes away, with or without a record in their place. */
function lostIn({ remove, add }: StoreChange): Anchor[] {
  return compareAnchors(remove, add).flatMap(({ kind, before }) =>
    kind === 'removed' || kind === 'distrusted' ? (before ?? []) : [],
  );
}

function removalOf(anchor: Anchor): UpdateEntry {
  return anchor.distrust
    ? { action: 'change', change: liftOf(anchor) }
    : { action: 'remove', key: anchor.key };
}

async function change(
  session: Session,
  store: StoreAddress,
  options: ChangeOptions,
): Promise<Omit<ChangeResult, 'url'>> {
  const { url } = store;
  let before: Buffer = EMPTY;
  const held = await session.holdings(store, (message) => (before = message));
  const plan = options.plan(held, session.signer.key);
  const changed = [...plan.remove, ...plan.add];
  const blocked = plan.problems.length > 0;
  if (changed.length === 0 && !blocked)
    return { ...plan, status: 'inSync', lags: lagsAfterChange(held.reply.remarks?.health) };
  if (options.dryRun) return { ...plan, status: 'outOfSync' };
  if (changed.length === 0) return { ...plan, status: 'failed' };
  const stopped = await options.guard(lostIn(plan), trustOf(held).roots.length, url.href);
  if (stopped)
    return { ...plan, status: 'failed', add: [], remove: [], problems: [stopped, ...plan.problems] };

  options.keep?.(url, before);
  options.onSending(changed.length);
  const entries = [
    ...plan.remove.map(removalOf),
    ...plan.add.map(({ der }): UpdateEntry => ({ action: 'add', anchor: der })),
  ];
  const confirm = await session.update(url, held, entries);
  const refused = new Map(
    changed.flatMap((anchor, index) =>
      confirm.statuses[index] === 'success' ? [] : [[anchor, confirm.statuses[index]] as const],
    ),
  );
  return {
    ...plan,
    status: blocked || refused.size > 0 ? 'failed' : 'updated',
    remove: plan.remove.filter((anchor) => !refused.has(anchor)),
    add: plan.add.filter((anchor) => !refused.has(anchor)),
    problems: [
      ...plan.problems,
      ...[...refused].map(([anchor, status]) => `${anchorLabel(anchor)}: ${status}`),
    ],
    lags: lagsAfterChange(confirm.remarks?.health),
    hints: [...plan.hints, ...adviceFor(confirm)],
  };
}
