// Servers on loopback that end with their rig.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, mkdirSync } from 'node:fs';
import { createServer } from 'node:http';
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

async function program(rig, commandFor) {
  const port = await freePort(rig);
  const [command, ...args] = commandFor(port);
  const child = spawn(command, args, { stdio: 'ignore', env: { PATH: `${process.env.PATH}:/usr/sbin` } });
  const exited = once(child, 'close');
  rig.cleanups.push(() => child.kill() && exited);
  await until(async () => child.exitCode !== null || (await isListening(port)), command);
  if (child.exitCode !== null) throw new Error(`${command} has exited`);
  return `http://127.0.0.1:${port}/`;
}

/** Serves the rig's folder www/, and takes PUT under /receipts/. Its log is access.log. */
export function nginx(rig) {
  mkdirSync(join(rig.dir, 'www/receipts'), { recursive: true });
  chmodSync(rig.dir, 0o755);
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
    (kind) => `${kind}_temp_path ${rig.dir}/${kind};`,
  );
  const config = (port) => `daemon off; master_process off; pid nginx.pid; events {}
    http { ${temporary.join(' ')} log_format plain '$request_method $uri $status'; access_log access.log plain;
      server { listen 127.0.0.1:${port}; root www; location /receipts/ { dav_methods PUT; client_max_body_size 50m; } } }`;
  return program(rig, (port) => ['nginx', '-p', rig.dir, '-e', 'error.log', '-c', rig.file(config(port))]);
}

/** Its log is proxy.log. */
export function tinyproxy(rig, settings = '') {
  const config = (port) =>
    `Port ${port}\nListen 127.0.0.1\nLogFile "${rig.dir}/proxy.log"\nLogLevel Connect\n${settings}\n`;
  return program(rig, (port) => ['tinyproxy', '-d', '-c', rig.file(config(port))]);
}
