// A real nginx on a Unix socket in a rig's folder.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, writeFileSync } from 'node:fs';
import { get } from 'node:http';
import { join } from 'node:path';
import { until } from '../support/rig.js';

/** `directives` go inside its one server block. */
export async function startNginx(rig, directives) {
  const folder = mkdtempSync(join(rig.dir, 'nginx-'));
  const [socketPath, pidFile] = [join(folder, 'socket'), join(folder, 'pid')];
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
    (kind) => `${kind}_temp_path ${folder};`,
  );
  writeFileSync(
    join(folder, 'conf'),
    `daemon off; ${process.getuid() === 0 ? 'user root;' : ''} pid ${pidFile}; events {}
     http { access_log off; ${temporary.join('')} server { listen unix:${socketPath}; ${directives} } }`,
  );
  const child = spawn('/usr/sbin/nginx', ['-p', folder, '-e', join(folder, 'log'), '-c', 'conf'], {
    stdio: 'ignore',
  });
  const exited = once(child, 'exit');
  rig.cleanups.push(() => (child.kill(), exited));
  await until(() => existsSync(pidFile) || child.exitCode !== null, 'nginx');
  if (child.exitCode !== null) throw new Error('nginx refuses its configuration');
  const status = async (path) =>
    (await once(get({ socketPath, path, agent: false }), 'response'))[0].resume().statusCode;
  return { socketPath, pidFile, status };
}
