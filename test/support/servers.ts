// Servers on loopback that end with their rig.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync } from 'node:fs';
import { createServer, get } from 'node:http';
import { connect } from 'node:net';
import { join } from 'node:path';
import { until } from './rig.js';

export async function listening(rig, server) {
  rig.cleanups.push(() => {
    server.close();
    server.closeAllConnections?.();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return server.address().port;
}

/** `answer(request, body)` gives `{ status, headers, body }`. */
export async function webServer(rig, answer) {
  const server = createServer(async (request, response) => {
    const {
      status = 200,
      headers = {},
      body = '',
    } = await answer(request, Buffer.concat(await request.toArray()));
    response.writeHead(status, headers).end(body);
  });
  return `http://127.0.0.1:${await listening(rig, server)}/`;
}

/** It was free a moment ago. */
export async function freePort(rig) {
  const probe = createServer();
  const port = await listening(rig, probe);
  await once(probe.close(), 'close');
  return port;
}

export const isListening = (port) =>
  new Promise((resolve) => {
    const socket = connect(port, '127.0.0.1', () => resolve(socket.destroy())).on('error', () =>
      resolve(false),
    );
  });

async function start(rig, [command, ...args], isUp) {
  const child = spawn(command, args, { stdio: 'ignore', env: { PATH: `${process.env.PATH}:/usr/sbin` } });
  const exited = once(child, 'close');
  rig.cleanups.push(() => child.kill() && exited);
  await until(async () => child.exitCode !== null || (await isUp()), command);
  if (child.exitCode !== null) throw new Error(`${command} has exited`);
}

/** `directives` go inside its one server block. Its files are in the rig's folder, and its log is access.log. */
export async function nginx(rig, directives) {
  const [port, folder] = [await freePort(rig), mkdtempSync(join(rig.dir, 'nginx-'))];
  const pidFile = join(folder, 'pid');
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
    (kind) => `${kind}_temp_path ${folder};`,
  );
  const config = rig.file(`daemon off; ${process.getuid() === 0 ? 'user root;' : ''} pid ${pidFile}; events {}
    http { ${temporary.join(' ')} log_format plain '$request_method $uri $status'; access_log access.log plain;
      server { listen 127.0.0.1:${port}; ${directives} } }`);
  await start(rig, ['nginx', '-p', rig.dir, '-e', 'error.log', '-c', config], () => existsSync(pidFile));
  const url = `http://127.0.0.1:${port}/`;
  const status = async (path) =>
    (await once(get(new URL(path, url), { agent: false }), 'response'))[0].resume().statusCode;
  return { url, pidFile, status };
}

/** Its log is proxy.log. */
export async function tinyproxy(rig, settings = '') {
  const port = await freePort(rig);
  const config = `Port ${port}\nListen 127.0.0.1\nLogFile "${rig.dir}/proxy.log"\nLogLevel Connect\n${settings}\n`;
  await start(rig, ['tinyproxy', '-d', '-c', rig.file(config)], () => isListening(port));
  return `http://127.0.0.1:${port}/`;
}
