// Checks the settings that a token or a state file holds.
import * as z from 'zod/mini';

export const hexString = z.string().check(z.regex(/^(?:[\da-f]{2})+$/));

const seqNum = z.string().check(z.regex(/^\d+$/));

export const settingsSchema = z.object({
  uri: z.optional(z.string()),
  hardware: z.optional(z.object({ type: z.string(), serial: hexString })),
  communities: z.array(z.string()),
  counters: z.array(
    z.object({
      key: hexString,
      last: z.optional(seqNum),
      preset: z.optional(seqNum),
      certified: z.boolean(),
    }),
  ),
  retired: z.array(z.tuple([hexString, seqNum])),
  feed: z.optional(
    z.object({
      name: z.string(),
      number: seqNum,
      hash: z.optional(hexString),
      keys: z.array(hexString),
      signers: z.array(hexString),
    }),
  ),
});

export type Settings = z.infer<typeof settingsSchema>;
