import { existsSync, realpathSync } from 'node:fs';
import { join } from 'node:path';
import { DEFAULT_SET } from '../../core/anchor/sets.js';
import { emptySetWarning, type Trust, trustInSet } from '../../core/anchor/trust.js';
import { refusedError, unlessFaulty, usageError } from '../../core/common/errors.js';
import { count } from '../../core/common/text.js';
import { reachWarnings } from '../../core/exports/reach.js';
import { trustOf } from '../../core/processor/state.js';
import { FeedSource } from '../../host/feed/source.js';
import { readStore } from '../../host/store/readers/read.js';
import {
  applyWanted,
  beginFollowing,
  checkIsDebian,
  stopFollowing,
  whileLocked,
} from '../../host/system/change.js';
import { SETTINGS_FILE } from '../../host/system/paths.js';
import { previewLines } from '../../host/system/preview.js';
import { hasSystemd, readSystemSettings } from '../../host/system/settings.js';
import { compareMachine } from '../../host/system/steps.js';
import { type Wanted, wantedFor } from '../../host/system/wanted.js';
import { isRoot } from '../../io/files/account.js';
import { fileError } from '../../io/files/errors.js';
import { isExposed } from '../../io/files/links.js';
import { canAsk, promptYesNo } from '../../io/files/prompt.js';
import { tlsTrust } from '../../io/net/tls-trust.js';
import { defineCommand } from '../command.js';
import { readConfiguration } from '../config/configuration.js';
import { DEFAULT_CONFIG } from '../config/service.js';
import { chosenWorkDir, DAEMON_TASKS } from '../flags/daemon.js';
import { chosenFeed } from '../flags/feed.js';
import { one, orDefault, parseFlags, toggle, type Values } from '../flags/flag.js';
import type { Configuration } from '../flags/host-file.js';
import { chosenToken, TOKEN } from '../flags/token.js';
import { pathValue, setValue } from '../flags/values.js';
import { Exit, type ExitCode, hint, note, printLines, warn } from '../ui/output.js';

const flags = {
  set: orDefault('name', setValue, 'the set of roots that the machine is to trust', DEFAULT_SET),
  dryRun: toggle('only show what the machine would stop and start trusting'),
  yes: toggle('do not ask'),
  config: one('file', pathValue, `the host's configuration (default: ${DEFAULT_CONFIG})`),
};

export default defineCommand({
  usage: 'system',
  summary: "make the store's roots the machine's own, for curl, Python, Go, Java and the rest",
  examples: ['system enable'],
  flags: {},
  subcommands: [
    defineCommand({
      usage: 'enable',
      summary: "replace Debian's roots with one set of the store, now and after each change",
      examples: ['system enable --dry-run', 'system enable --set public --yes'],
      flags,
      run: enable,
    }),
    defineCommand({
      usage: 'update',
      summary: "bring the machine's roots up to date with the store, as its unit does",
      examples: ['system update'],
      flags: {},
      run: () => change(update),
    }),
    defineCommand({
      usage: 'disable',
      summary: "give the machine Debian's roots back",
      examples: ['system disable'],
      flags: {},
      run: () => change(disable),
    }),
  ],
});

function checkIsRoot(): void {
  if (!isRoot()) throw usageError("only root can change the machine's roots", 'run this with sudo');
}

/** By the file alone, so that every later run finds the same store. */
function hostOf(path: string): {
  values: Values<typeof TOKEN & typeof DAEMON_TASKS>;
  configuration: Configuration;
} {
  for (const name of ['TAMP_HSM_TOKEN', 'TAMP_HSM_STATE_DIR']) delete process.env[name];
  const wanted = { ...TOKEN, ...DAEMON_TASKS };
  const configuration = readConfiguration({ path, from: '`system enable`' }, wanted, () => []);
  const values = parseFlags(
    wanted,
    (long, flag) =>
      configuration.settingFor(long, flag) ?? {
        name: `--${long}`,
        texts: long === 'config' ? [configuration.path] : [],
      },
  );
  return { values, configuration };
}

/** Root will run it with nobody there. */
function ownCommand(): string {
  const { TAMP_HSM_COMMAND: packaged } = process.env;
  const words = packaged ? [packaged] : [process.execPath, realpathSync(process.argv[1] ?? '')];
  const unfit = words.find((word) => !/^\/[\w@+./-]+$/.test(word) || isExposed(word));
  if (unfit === undefined) return words.join(' ');
  throw fileError(
    unfit,
    'root would run this later, but another user can change it, or its name has odd characters',
    'install tamp-hsm as root, under /usr',
  );
}

async function enable({ set, dryRun, yes, config }: Values<typeof flags>): Promise<ExitCode> {
  checkIsDebian();
  if (!dryRun) checkIsRoot();
  const { values, configuration } = hostOf(config ?? (process.env.TAMP_HSM_CONFIG || DEFAULT_CONFIG));
  const trust = trustOf((await readStore(chosenToken(values))).state);
  const wanted = await wantedFor(trust, set, new Date());
  [...wanted.notes, ...wanted.unenforced].forEach((text) => warn(text));
  if (wanted.roots.length === 0)
    throw refusedError(
      `the machine would trust nothing, as ${emptySetWarning(trust, set) ?? `the set ${set} holds no root that it can use`}`,
      'nothing was changed; publish roots first, or name another --set',
    );
  const comparison = compareMachine(wanted, new Date());
  printLines(previewLines(wanted, comparison));
  [...comparison.problems, ...reachWarnings(wanted.trust, wanted.trust.distrusted)].forEach((text) =>
    warn(text),
  );
  await warnOfOwnServers(values, trust, wanted);
  if (dryRun) return Exit.done;

  if (isExposed(configuration.path))
    throw fileError(
      configuration.path,
      "another user could replace it, and so choose the machine's roots",
      'move it to /etc/tamp-hsm',
    );
  const request = join(chosenWorkDir(values), 'system-update');
  const settings = { version: 1, set, config: configuration.path, request, command: ownCommand() } as const;
  if (!yes && !canAsk())
    throw usageError('there is no terminal to ask on, so nothing was changed', 'pass --yes');
  if (!yes && !(await promptYesNo("Replace the machine's roots?")))
    throw refusedError('you said no; nothing was changed');
  const code = await change(() => {
    beginFollowing(settings);
    return update();
  });
  if (!hasSystemd())
    hint(
      'no systemd runs here; without one, run `tamp-hsm system update` after each `tamp-hsm daemon --once`',
    );
  hint('a program that is running keeps its old roots until it is reloaded');
  return code;
}

/** A host that cannot reach its feed can never be given the missing root. */
async function warnOfOwnServers(
  values: Values<typeof DAEMON_TASKS>,
  trust: Trust,
  { bundle }: Wanted,
): Promise<void> {
  const feed = chosenFeed(values);
  if (!feed || values.ca !== undefined) return;
  const also = feed.caSet === undefined ? '' : tlsTrust(trustInSet(trust, feed.caSet)).ca;
  const transport = { ...feed.transport, timeoutMs: 15_000, ca: bundle.toString() + also };
  const receipts = feed.receiptTo instanceof URL ? new URL(feed.receiptTo.origin) : undefined;
  for (const [whose, url] of [
    ['feed', feed.url],
    ['receipts', receipts],
  ] as const) {
    const fetched =
      url?.protocol === 'https:' &&
      (await new FeedSource(url, transport).fetch(new AbortController().signal));
    if (fetched && !Buffer.isBuffer(fetched) && fetched.kind === 'unreachable')
      warn(
        `with these roots, the server of the ${whose} is no longer trusted, or else is away: ${fetched.message}. Add its root to the set, or name it with \`ca\` or \`ca-set\``,
      );
  }
}

interface Outcome {
  readonly code: ExitCode;
  /** It may start `system update` itself. */
  readonly afterwards?: () => void;
}

async function change(work: () => Outcome | Promise<Outcome>): Promise<ExitCode> {
  checkIsRoot();
  const { code, afterwards } = await whileLocked(work);
  afterwards?.();
  return code;
}

async function update(): Promise<Outcome> {
  const settings = readSystemSettings();
  if (!settings) throw usageError('this machine does not follow a store', 'run `tamp-hsm system enable`');
  if (settings.isEnding) return disable();
  const { state } = await readStore(chosenToken(hostOf(settings.config).values));
  if (state.anchors.length === 1 && [...state.counters.values()].every(({ last }) => last === undefined))
    throw refusedError(
      'the store is new and has taken nothing yet, so the machine keeps its roots',
      'run `tamp-hsm enroll`',
    );
  const wanted = await wantedFor(trustOf(state), settings.set, new Date());
  const { changed, problems } = applyWanted(settings, wanted, warn);
  for (const problem of problems) note(`error: ${problem}`);
  if (wanted.roots.length === 0) warn(`the machine trusts nothing, as the set ${settings.set} has no root`);
  if (problems.length > 0) return { code: Exit.no };
  note(
    `the machine ${changed > 0 ? 'now has' : 'already has'} the ${count(wanted.roots.length, 'root')} of the set ${settings.set}`,
  );
  return { code: Exit.done };
}

function disable(): Outcome {
  if (!existsSync(SETTINGS_FILE)) {
    note('this machine does not follow a store, so nothing was changed');
    return { code: Exit.done };
  }
  const afterwards = stopFollowing(unlessFaulty(readSystemSettings));
  note("the machine has Debian's roots again");
  return { code: Exit.done, afterwards };
}
