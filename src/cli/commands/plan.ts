import { isIP } from 'node:net';
import { domainToASCII } from 'node:url';
import { DEFAULT_SET } from '../../core/anchor/sets.js';
import { uniqueBy } from '../../core/common/collections.js';
import { usageError } from '../../core/common/errors.js';
import { readCertificateFiles } from '../../io/files/anchors.js';
import { type ChainSource, gatherChains } from '../../desk/plan/chains.js';
import { planMarkdown } from '../../desk/plan/markdown.js';
import { assess, doubtsOf, makePlan, setsIn } from '../../desk/plan/plan.js';
import { planReport } from '../../desk/plan/text.js';
import { defineCommand } from '../command.js';
import { chosenSide, ROOT_FILES, STORE_CERT } from '../flags/anchor-files.js';
import { many, one, orDefault, toggle } from '../flags/flag.js';
import { JSON_OUTPUT } from '../flags/output.js';
import { millisecondsValue, pathValue, positiveValue, setValue } from '../flags/values.js';
import { Exit, show, tell, warn } from '../ui/output.js';
import { Progress } from '../ui/progress.js';

export default defineCommand({
  usage: 'plan <files...>',
  summary: 'show what publishing the files would change, and what that would break; it needs no key',
  examples: [
    'plan trust.yaml --against prod.feed --impact chains/ --impact tls://api.example.com:443',
    'plan certdata.txt --against last-month/certdata.txt --purpose serverAuth --markdown',
  ],
  flags: {
    against: {
      ...many('files...', pathValue, 'what is trusted now: a feed, a trust file or any anchor files'),
      mandatory: true,
    },
    impact: many(
      'what',
      chainSourceValue,
      'chain file, folder of them or tls://HOST:PORT to validate before and after',
    ),
    set: one('name', setValue, 'the set that --impact validates in (default: default)'),
    concurrency: orDefault('number', positiveValue, 'servers to ask at once', '16'),
    timeout: orDefault('seconds', millisecondsValue, 'how long to wait for a server', '10'),
    withinLimits: toggle('plan for `publish --within-limits`, which wraps plain certificates'),
    ...JSON_OUTPUT,
    markdown: toggle("print Markdown, for a pull request's comment"),
    ...STORE_CERT,
    ...ROOT_FILES,
  },
  async run(flags, paths) {
    const { json, markdown, set = DEFAULT_SET } = flags;
    if (json && markdown) throw usageError('give --json or --markdown, and not both');
    const stores = readCertificateFiles(flags.storeCert);
    const later = await chosenSide(paths, flags, stores);
    const plan = makePlan(await chosenSide(flags.against, flags, stores), later, flags.withinLimits, warn);
    const sets = setsIn(plan);
    // Every chain would be invalid before and after, and so nothing would seem to break.
    if ((flags.set !== undefined || flags.impact.length > 0) && !sets.includes(set))
      throw usageError(
        `no root is in the set ${set}, before or after`,
        `name one with --set: ${sets.join(', ')}`,
      );

    const sources = uniqueBy(flags.impact, ({ source }) => source);
    const servers = sources.filter(({ endpoint }) => endpoint).length;
    const { concurrency, onProgress } = new Progress(servers, flags.concurrency, 'server');
    const held: string[] = [];
    const fetching = { concurrency, onProgress, timeoutMs: flags.timeout };
    const chains = await gatherChains(sources, flags.purpose, fetching, (text) => held.push(text));
    const assessed = assess(plan, chains, set);
    const report = planReport(assessed, json);
    // They waited for the line of progress to go.
    tell({ warnings: held });
    tell(doubtsOf(plan));
    if (!markdown) return show(report, json);
    process.stdout.write(planMarkdown(assessed));
    return report.ok ? Exit.done : Exit.no;
  },
});

/** The text is not repeated in an error, as a URL may hold a password. */
function chainSourceValue(name: string, source: string): ChainSource {
  if (!/^[a-z][a-z\d+.-]*:\/\//i.test(source)) return { source };
  const [, inBrackets, named, port = '443'] =
    /^tls:\/\/(?:\[(.+)\]|([^\s/:@?#[\]]+))(?::(\d{1,5}))?\/?$/i.exec(source) ?? [];
  const host = inBrackets !== undefined && isIP(inBrackets) === 6 ? inBrackets : domainToASCII(named ?? '');
  if (host === '' || Number(port) < 1 || Number(port) > 65_535)
    throw usageError(
      `${name} takes a file, a folder, or a server as tls://HOST:PORT`,
      'for example: tls://api.example.com:443',
    );
  return { source, endpoint: { host, port: Number(port) } };
}
