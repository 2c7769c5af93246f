import { isIP } from 'node:net';
import { domainToASCII } from 'node:url';
import { DEFAULT_SET } from '../../core/anchor/sets.js';
import { uniqueBy } from '../../core/common/collections.js';
import { usageError } from '../../core/common/errors.js';
import { type ChainSource, gatherChains } from '../../desk/plan/chains.js';
import { planMarkdown } from '../../desk/plan/markdown.js';
import { assess, makePlan, setsIn } from '../../desk/plan/plan.js';
import { planReport } from '../../desk/plan/text.js';
import { readCertificateFiles } from '../../io/files/anchors.js';
import { PROTOCOLS } from '../../io/net/starttls.js';
import { defineCommand } from '../command.js';
import { chosenSide, ROOT_FILES, STORE_CERT } from '../flags/anchor-files.js';
import { many, one, orDefault, toggle } from '../flags/flag.js';
import { JSON_OUTPUT } from '../flags/output.js';
import { millisecondsValue, pathValue, positiveValue, setValue } from '../flags/values.js';
import { Exit, show, tell } from '../ui/output.js';
import { Progress } from '../ui/progress.js';

export default defineCommand({
  usage: 'plan <files...>',
  summary: 'show what publishing the files would change, and what that would break; it needs no key',
  examples: [
    'plan trust.yaml --against prod.feed --impact chains/ --impact tls://api.example.com:443',
    'plan certdata.txt --against last-month/certdata.txt --take serverAuth --markdown',
  ],
  flags: {
    against: {
      ...many('files...', pathValue, 'what is trusted now: a feed, a trust file or any anchor files'),
      mandatory: true,
    },
    impact: many(
      'what',
      chainSourceValue,
      'chain file, folder of them, or server to judge before and after: tls://HOST:PORT, or smtp, imap, ldap or postgres; add ?name=NAME to ask for another name',
    ),
    config: many('file', pathValue, 'judge by the exports of the hosts with this configuration'),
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
    const warnings: string[] = [];
    const collect = (text: string): void => void warnings.push(text);
    const later = await chosenSide(paths, flags, stores, collect);
    const plan = makePlan(
      await chosenSide(flags.against, flags, stores, collect),
      later,
      flags.withinLimits,
      collect,
    );
    const sets = setsIn(plan);
    // Every chain would be invalid before and after, and so nothing would seem to break.
    if ((flags.set !== undefined || flags.impact.length > 0) && !sets.includes(set))
      throw usageError(
        `no root is in the set ${set}, before or after`,
        `name one with --set: ${sets.join(', ')}`,
      );

    const exports =
      flags.config.length > 0
        ? (await import('../config/exports.js')).exportsOfSet(flags.config, set, collect)
        : undefined;
    const sources = uniqueBy(flags.impact, ({ source }) => source);
    const servers = sources.filter(({ endpoint }) => endpoint).length;
    const { concurrency, onProgress } = new Progress(servers, flags.concurrency, 'server');
    const fetching = { concurrency, onProgress, timeoutMs: flags.timeout };
    const chains = await gatherChains(sources, flags.purpose, fetching, collect);
    const assessed = assess(plan, chains, set, exports, warnings);
    const report = planReport(assessed, json);
    // First, so that the verdict is the last thing on the screen.
    tell(report);
    if (!markdown) return show({ ...report, warnings: [], notes: [], hints: [] }, json);
    process.stdout.write(planMarkdown(assessed));
    return report.ok ? Exit.done : Exit.no;
  },
});

/** The text is not repeated in an error, as a URL may hold a password. */
function chainSourceValue(name: string, source: string): ChainSource {
  if (!/^[a-z][a-z\d+.-]*:\/\//i.test(source)) return { source };
  const [, scheme = '', inBrackets, named, given, asked] =
    /^([a-z]+):\/\/(?:\[(.+)\]|([^\s/:@?#[\]]+))(?::(\d{1,5}))?\/?(?:\?name=([^\s/:@?#&]+))?$/i.exec(
      source,
    ) ?? [];
  const protocol = scheme.toLowerCase().replace(/^postgresql$/, 'postgres');
  const host = inBrackets !== undefined && isIP(inBrackets) === 6 ? inBrackets : domainToASCII(named ?? '');
  const port = Number(given ?? PROTOCOLS[protocol]?.port);
  const serverName = asked && domainToASCII(asked);
  if (!Object.hasOwn(PROTOCOLS, protocol) || host === '' || serverName === '' || port < 1 || port > 65_535)
    throw usageError(
      `${name} takes a file, a folder, or a server as tls://HOST:PORT, or with smtp, imap, ldap or postgres in place of tls`,
      'for example: tls://api.example.com:443, or smtp://192.0.2.7:587?name=mail.example.com',
    );
  return { source, endpoint: { protocol, host, port, name: serverName } };
}
