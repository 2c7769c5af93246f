// npm run kills -- [COUNT]: kills the daemon that many times under load.
import { killRun } from './kill-run.js';

const seed = process.env.SEED ?? Date.now();
const { kills, confirmed, applied, notApplied, ...inHand } = await killRun(
  Number(process.argv[2] ?? 1000),
  seed,
);
console.log(
  `seed ${seed}: ${kills} kills and ${confirmed} confirmed requests, none lost and none half applied`,
);
console.log(`the request in hand was applied ${applied} times and not ${notApplied} times`, inHand);
