// The file of `status --record`: what each store has proved, under the fingerprint of its reply key.
import { lstatSync, realpathSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { sha256Hex } from '../../core/common/bytes.js';
import { hasCode } from '../../core/common/errors.js';
import { aboutFile, fileError } from '../../io/files/errors.js';
import { readFile } from '../../io/files/read.js';
import { checkWritable, writeFile } from '../../io/files/write.js';
import { acquireAlone, type Lock } from '../../io/token/lock.js';
import type { RecordEntry, RecordedAnchor, Proof } from './rollback.js';
import * as z from 'zod/mini';

export type Entries = Map<string, RecordEntry>;

const FORMAT = 'tamp-hsm status record 1';
const DAMAGED_HINT =
  'restore it from a copy. Deleting it starts a new record, which knows of no earlier rollback';

const time = z.int().check(z.minimum(0), z.maximum(8e15));
/** Stores mostly hold the same anchors, so each is written once and named by its index. */
const indexes = z.array(z.int());
const proofSchema = z.object({
  at: time,
  held: indexes,
  counters: z.record(z.string(), z.string().check(z.regex(/^\d+$/))),
});
const lossSchema = z.object({
  slot: z.string(),
  stale: z.optional(z.string()),
  mendedWhen: z.enum(['changed', 'untrusted', 'distrusted']),
  problem: z.string(),
});
const contentSchema = z.object({
  anchors: z.array(
    z.object({
      key: z.string(),
      hash: z.string(),
      label: z.string(),
      kind: z.enum(['apex', 'updater', 'distrust', 'other']),
    }),
  ),
  stores: z.record(
    z.string(),
    z.object({
      url: z.string(),
      proved: proofSchema,
      formerApexes: indexes,
      alarm: z.optional(z.object({ since: time, seen: proofSchema, losses: z.array(lossSchema) })),
      suspect: z.optional(z.boolean()),
    }),
  ),
});
const fileSchema = z.object({ format: z.string(), sha256: z.string(), content: z.unknown() });
type StoredProof = z.infer<typeof proofSchema>;

/**
 * Runs `use` with the record to itself, and saves the entries afterwards. The lock covers the queries too:
 * a run that asked first and compared last would take the other's newer counters for a rollback.
 */
export async function withRecord<T>(path: string, use: (entries: Entries) => Promise<T>): Promise<T> {
  checkWritable(path, { overwrite: true });
  const lock = await lockFor(path);
  try {
    const before = readIfThere(path);
    const entries = before ? decode(path, before) : new Map<string, RecordEntry>();
    const result = await use(entries);
    if (before?.toString() !== readIfThere(path)?.toString())
      throw fileError(path, 'another host or container changed it during this run', 'run the command again');
    writeFile(path, encode(entries), { overwrite: true });
    return result;
  } finally {
    lock.release();
  }
}

function isThere(path: string): boolean {
  return aboutFile(path, () => lstatSync(path, { throwIfNoEntry: false })) !== undefined;
}

function readIfThere(path: string): Buffer | undefined {
  return isThere(path) ? readFile(path) : undefined;
}

/** A run can take minutes, so it locks its record by name, and not the folder as `publish` and `approve` do. */
async function lockFor(path: string): Promise<Lock> {
  const real = aboutFile(path, () =>
    isThere(path) ? realpathSync(path) : join(realpathSync(dirname(path)), basename(path)),
  );
  try {
    return await acquireAlone(`record/${sha256Hex(real)}`);
  } catch (error) {
    throw hasCode(error, 'ERR_TOKEN_BUSY') ? fileError(path, 'another `status` is still using it') : error;
  }
}

function parseJson(bytes: Buffer): unknown {
  try {
    return JSON.parse(bytes.toString());
  } catch {
    return undefined;
  }
}

function decode(path: string, bytes: Buffer): Entries {
  const damaged = (): Error => fileError(path, 'it is damaged, or no record of `status`', DAMAGED_HINT);
  const file = fileSchema.safeParse(parseJson(bytes)).data;
  if (!file || file.sha256 !== sha256Hex(JSON.stringify(file.content ?? null))) throw damaged();
  if (file.format !== FORMAT) throw fileError(path, 'its format is that of another release');
  const content = contentSchema.safeParse(file.content).data;
  if (!content) throw damaged();
  const heldAt = (index: number): RecordedAnchor => {
    const held = content.anchors[index];
    if (!held) throw damaged();
    return held;
  };
  const proof = ({ at, held, counters }: StoredProof): Proof => ({
    at,
    held: held.map(heldAt),
    counters: new Map(Object.entries(counters).map(([key, seqNum]) => [key, BigInt(seqNum)])),
  });
  return new Map(
    Object.entries(content.stores).map(([key, { proved, formerApexes, alarm, ...rest }]) => [
      key,
      {
        ...rest,
        proved: proof(proved),
        formerApexes: formerApexes.map(heldAt),
        alarm: alarm && { ...alarm, seen: proof(alarm.seen) },
      },
    ]),
  );
}

function encode(entries: Entries): string {
  const anchors: RecordedAnchor[] = [];
  const known = new Map<string, number>();
  const indexOf = (held: RecordedAnchor): number => {
    const index = known.get(held.kind + held.hash) ?? anchors.push(held) - 1;
    known.set(held.kind + held.hash, index);
    return index;
  };
  const proof = ({ at, held, counters }: Proof): StoredProof => ({
    at,
    held: held.map(indexOf),
    counters: Object.fromEntries([...counters].map(([key, seqNum]) => [key, `${seqNum}`])),
  });
  const stores = [...entries].map(([key, { proved, formerApexes, alarm, ...rest }]): [string, object] => [
    key,
    {
      ...rest,
      proved: proof(proved),
      formerApexes: formerApexes.map(indexOf),
      alarm: alarm && { ...alarm, seen: proof(alarm.seen) },
    },
  ]);
  const content = { anchors, stores: Object.fromEntries(stores) };
  return `${JSON.stringify({ format: FORMAT, sha256: sha256Hex(JSON.stringify(content)), content })}\n`;
}
