// npm run fuzz -- [SECONDS] [TARGET...]: fuzzes each target, or else all, for that much processor time.
import { Random } from '../support/random.js';
import { fuzzOnce, TARGETS } from './fuzz-targets.js';

const words = process.argv.slice(2);
const seconds = words.find((word) => Number(word) > 0) ?? '600';
const chosen = words.filter((word) => word !== seconds);
const unknown = chosen.find((word) => !Object.hasOwn(TARGETS, word));
if (unknown !== undefined) {
  console.error(`there is no target "${unknown}"; the targets are ${Object.keys(TARGETS).join(', ')}`);
  process.exit(2);
}
const seed = process.env.SEED ?? Date.now();
const cpuSeconds = () => (process.cpuUsage().user + process.cpuUsage().system) / 1e6;

for (const target of chosen.length > 0 ? chosen : Object.keys(TARGETS)) {
  const random = new Random(seed);
  const findings = new Set();
  let [inputs, through, slowest] = [0, 0, 0];
  for (let now = cpuSeconds(), end = now + Number(seconds); now < end; inputs++) {
    try {
      through += Number(await fuzzOnce(target, random));
    } catch (error) {
      const kind = error.message.split('\n').slice(0, 2).join().slice(0, 200);
      if (!findings.has(kind) && findings.size < 10) console.error(error.message);
      findings.add(kind);
    }
    const before = now;
    now = cpuSeconds();
    slowest = Math.max(slowest, now - before);
  }
  console.log(
    `${target}: ${seconds} s, seed ${seed}, ${inputs} inputs, ${through} ran to the end, slowest ${Math.round(slowest * 1000)} ms, ${findings.size} findings`,
  );
  if (findings.size > 0 || slowest > 2) process.exitCode = 1;
}
