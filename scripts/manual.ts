// Prints every command and flag, from the commands' own definitions: manual.ts man|markdown
import type { Definition } from '../src/cli/command.js';
import { longName } from '../src/cli/flags/flag.js';
import { TASKS } from '../src/cli/tasks.js';
import { packageVersion } from '../src/io/version.js';

type Rows = readonly (readonly [term: string, meaning: string])[];

interface Format {
  start: string;
  section(title: string): string;
  command(name: string): string;
  text(text: string): string;
  code(lines: readonly string[]): string;
  table(heading: string, rows: Rows): string;
}

const roff = (text: string): string =>
  text
    .replaceAll('\\', '\\e')
    .replaceAll('-', '\\-')
    .replaceAll("'", '\\(aq')
    .replace(/`([^`]*)`/g, '\\fB$1\\fR')
    .replace(/[^ -~]/gu, (sign) => `\\[u${sign.codePointAt(0)?.toString(16).toUpperCase().padStart(4, '0')}]`)
    .replace(/^\./, '\\&.');

const markdown = (text: string): string =>
  text.replace(/`[^`]*`|[<*[\\]/g, (found) => (found.length > 1 ? found : `\\${found}`));

const date = new Date(Number(process.env.SOURCE_DATE_EPOCH ?? Date.now() / 1000) * 1000);

const FORMATS: Record<string, Format> = {
  man: {
    start: [
      `.TH TAMP\\-HSM 1 ${date.toISOString().slice(0, 10)} "tamp\\-hsm ${packageVersion()}"`,
      '.nh\n.ad l\n.SH NAME',
      roff('tamp-hsm - a trust anchor store on a PKCS#11 token, managed with signed TAMP messages'),
      '.SH SYNOPSIS\n.B tamp\\-hsm\n.I command\n.RI [ flags ]\n.SH DESCRIPTION',
    ].join('\n'),
    section: (title) => `.SH "${roff(title.toUpperCase())}"`,
    command: (name) => `.SS "${roff(name)}"`,
    text: (text) => `.PP\n${roff(text)}`,
    code: (lines) => lines.map((line) => `.IP "" 4\n${roff(line)}`).join('\n'),
    table: (heading, rows) =>
      [
        ...(heading ? [`.PP\n${roff(heading)}:`] : []),
        ...rows.map(([term, meaning]) => `.TP\n\\fB${roff(term)}\\fR\n${roff(meaning)}`),
      ].join('\n'),
  },
  markdown: {
    start: '# Commands\n\n<!-- `npm run docs` writes this page from src/cli/. -->',
    section: (title) => `\n## ${title}`,
    command: (name) => `\n### ${name}`,
    text: (text) => `\n${markdown(text)}`,
    code: (lines) => ['', '```text', ...lines, '```'].join('\n'),
    table: (heading, rows) =>
      [
        `\n| ${heading} | Meaning |\n|---|---|`,
        ...rows.map(
          ([term, meaning]) =>
            `| ${[`\`${term}\``, markdown(meaning)].map((cell) => cell.replaceAll('|', '\\|')).join(' | ')} |`,
        ),
      ].join('\n'),
  },
};

const EXIT_CODES: Rows = [
  ['0', 'done'],
  ['1', 'a verdict of no'],
  ['2', 'bad usage or input'],
  ['3', 'the token or the store is unavailable'],
  ['70', 'the daemon crashed'],
];

const FILES: Rows = [
  ['/etc/tamp-hsm/config.yaml', "the host's configuration, in which a key is the long name of a flag"],
  ['/usr/share/tamp-hsm/', "an example configuration, the unit's drop-ins for tokens, and the alert rules"],
  ['/var/lib/tamp-hsm/', "the service's SoftHSM token and its PIN"],
  ['/var/lib/tamp-hsm-export/', 'the exports that programs read'],
  ['/usr/share/doc/tamp-hsm/', 'the manual, the licences and the SBOM'],
];

function describe(format: Format, definition: Definition, parent = ''): string[] {
  const { usage, summary, examples, flags, subcommands = [] } = definition;
  const name = parent + usage.replace(/ .*/, '');
  const groups = new Map<string, Rows>();
  for (const [key, flag] of Object.entries(flags)) {
    const group = (flag.group ?? 'Options').replace(/:$/, '');
    const term = `--${longName(key, flag)}${flag.placeholder ? ` <${flag.placeholder}>` : ''}`;
    groups.set(group, [
      ...(groups.get(group) ?? []),
      [term, flag.help + (flag.mandatory ? ' (required)' : '')],
    ]);
  }
  const rest = subcommands.length > 0 ? ' <command>' : groups.size > 0 ? ' [options]' : '';
  return [
    format.command(name),
    format.text(`\`tamp-hsm ${parent}${usage}${rest}\``),
    format.text(`${summary.charAt(0).toUpperCase()}${summary.slice(1)}.`),
    ...[...groups].map(([group, rows]) => format.table(group, rows)),
    format.text('For example:'),
    format.code(examples.map((example) => `tamp-hsm ${example}`)),
    ...subcommands.flatMap((subcommand) => describe(format, subcommand, `${name} `)),
  ];
}

const format = FORMATS[process.argv[2] ?? ''];
if (!format) throw new Error('usage: manual.ts man|markdown');
const parts = [
  format.start,
  format.text(
    "tamp-hsm keeps a machine's trusted roots on a PKCS#11 token, and lets only signed messages (RFC 5934) change them.",
  ),
  format.text(
    'Every command has `--help`, and `tamp-hsm --version` prints the version. Data goes to stdout, and all else to stderr.',
  ),
];
for (const [task, commands] of Object.entries(TASKS)) {
  parts.push(format.section(task.replace(/:$/, '')));
  for (const load of Object.values(commands)) parts.push(...describe(format, (await load()).default));
}
parts.push(format.section('Exit status'), format.table('Code', EXIT_CODES));
parts.push(format.section('Files'), format.table('Path', FILES));
console.log(parts.join('\n'));
