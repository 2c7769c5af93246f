// What keeps a machine on its store with nobody there: a stand-in for Debian's own tool, and two units.
import { spawnSync } from 'node:child_process';
import { existsSync, renameSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileError } from '../../io/files/errors.js';
import { makeFolder, removeFile, writeFile } from '../../io/files/write.js';
import { hasSystemd, type SystemSettings } from './settings.js';
import { contentOf } from './steps.js';

const TOOL = '/usr/sbin/update-ca-certificates';
export const DEBIANS_TOOL = `${TOOL}.distrib`;
const UNITS = '/etc/systemd/system';
const [SERVICE, WATCH] = ['tamp-hsm-system.service', 'tamp-hsm-system.path'];
const WANTED_LINK = `${UNITS}/paths.target.wants/${WATCH}`;
const NOTICE = '# Written by `tamp-hsm system enable`. `tamp-hsm system disable` takes it away.';

export function runTool(command: string, ...args: string[]): string {
  const env = { ...process.env, PATH: '/usr/sbin:/usr/bin:/sbin:/bin' };
  const { status, stdout, stderr, error } = spawnSync(command, args, {
    env,
    encoding: 'utf8',
    stdio: ['ignore', 'pipe', 'pipe'],
  });
  if (status === 0) return stdout;
  throw fileError(command, `it failed: ${error?.message ?? stderr.trim().split('\n').at(-1)}`);
}

const isOurTool = (): boolean => contentOf(TOOL)?.includes(NOTICE) ?? false;

/** dpkg then installs Debian's tool under its other name, so no upgrade runs it. */
function divertTool(command: string): void {
  const debians = isOurTool() ? undefined : contentOf(TOOL);
  if (!isOurTool()) {
    if (debians) writeFile(DEBIANS_TOOL, debians, { overwrite: true, mode: 0o755 });
    runTool('dpkg-divert', '--local', '--no-rename', '--divert', DEBIANS_TOOL, '--add', TOOL);
  }
  const script = `#!/bin/sh
${NOTICE}
case " $* " in *' --etccertsdir '*) exec ${DEBIANS_TOOL} "$@" ;; esac
echo "This machine's roots come from its tamp-hsm store, and from no file. See: tamp-hsm system --help" >&2
# A package's upgrade must not fail because the token is away. The roots then stay as they are.
${command} system update || [ -n "\${DPKG_MAINTSCRIPT_PACKAGE-}" ]
`;
  writeFile(TOOL, script, { overwrite: true, mode: 0o755 });
}

export function installHooks({ command, request }: SystemSettings): void {
  divertTool(command);
  // Debian's Java would add what is noted here at its next upgrade.
  if (existsSync('/var/lib/ca-certificates-java/pending'))
    removeFile('/var/lib/ca-certificates-java/pending');
  const units = {
    [SERVICE]: `Description=Make the machine's roots those of its tamp-hsm store\nStartLimitIntervalSec=0\n\n[Service]\nType=oneshot\nExecStart=${command} system update\nTimeoutStartSec=300`,
    [WATCH]: `Description=Wait for tamp-hsm to ask for an update of the machine's roots\n\n[Path]\nPathChanged=${request.replaceAll('%', '%%')}`,
  };
  let hasChanged = false;
  makeFolder(dirname(WANTED_LINK), 0o755);
  for (const [name, text] of Object.entries(units))
    writeFile(join(UNITS, name), `${NOTICE}\n[Unit]\n${text}\n`, {
      overwrite: true,
      mode: 0o644,
      onChange: () => (hasChanged = true),
    });
  if (!hasChanged && existsSync(WANTED_LINK)) return;
  if (hasSystemd()) {
    runTool('systemctl', 'daemon-reload');
    runTool('systemctl', 'restart', WATCH);
  }
  removeFile(WANTED_LINK, `../${WATCH}`);
}

export function removeHooks(): void {
  if (hasSystemd() && existsSync(join(UNITS, WATCH)))
    spawnSync('systemctl', ['stop', WATCH], { stdio: 'ignore' });
  for (const path of [WANTED_LINK, join(UNITS, WATCH), join(UNITS, SERVICE)])
    if (existsSync(dirname(path))) removeFile(path);
  if (hasSystemd()) spawnSync('systemctl', ['daemon-reload'], { stdio: 'ignore' });
  if (existsSync(DEBIANS_TOOL)) renameSync(DEBIANS_TOOL, TOOL);
  else if (isOurTool()) removeFile(TOOL);
  runTool('dpkg-divert', '--local', '--no-rename', '--remove', TOOL);
}

/** Debian's tool, under whichever name it has now. */
export function debiansTool(): string | undefined {
  return [DEBIANS_TOOL, ...(isOurTool() ? [] : [TOOL])].find((path) => existsSync(path));
}
