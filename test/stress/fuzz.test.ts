import { expect, it } from 'vitest';
import { LIST_TARGETS } from './fuzz-lists.js';
import { fuzzOnce, TARGETS } from './fuzz-targets.js';
import { Random } from '../support/random.js';

it.each(Object.keys(TARGETS))('mutated input never crashes the %s parsers', async (target) => {
  const random = new Random(1);
  const outcomes = new Set();
  const rounds = target in LIST_TARGETS ? 400 : 1500;
  for (let round = 0; round < rounds; round++) outcomes.add(await fuzzOnce(target, random));
  // A target whose every input stops at the first check would test nothing behind it.
  expect(outcomes).toContain(true);
});
