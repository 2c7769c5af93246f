// The JSON Schema of a file of settings, for editors. The results are kept in schemas/.
import * as z from 'zod';
import { type Flag, longName } from '../flags/flag.js';
import type { Shape } from './shape.js';

function valueOf({ takes, parser }: Flag<unknown>): z.ZodType {
  if (takes === 'on' || takes === 'off') return z.boolean();
  // An editor takes `010` for a number, and may take `no` for false.
  const value = parser?.choices
    ? z.enum(parser.choices)
    : z.union([z.string().min(1), z.number(), z.boolean()]);
  return takes === 'many' ? z.union([value, z.array(value).min(1)]) : value;
}

function sectionOf({ help, flags, lists = {} }: Shape): z.ZodType {
  const keys: Record<string, z.ZodType> = {};
  for (const [key, flag] of Object.entries(flags)) {
    const value = valueOf(flag).describe(flag.help);
    keys[longName(key, flag)] = flag.mandatory ? value : value.optional();
  }
  for (const [key, shape] of Object.entries(lists)) {
    const entry = sectionOf(shape);
    keys[key] = z
      .union([z.array(entry), entry])
      .describe(shape.help)
      .optional();
  }
  return z.strictObject(keys).describe(help);
}

export function jsonSchema(shape: Shape): string {
  return `${JSON.stringify(z.toJSONSchema(sectionOf(shape), { target: 'draft-7' }), undefined, 2)}\n`;
}
