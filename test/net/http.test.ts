import { createServer } from 'node:net';
import { expect, it } from 'vitest';
import { provisioned } from '../support/fixtures.js';
import { listening } from '../support/servers.js';
import { query, signed } from '../support/tamp.js';

it.each([
  ['switches protocols', 'HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: other\r\n\r\n'],
  ['only says to continue', 'HTTP/1.1 100 Continue\r\n\r\n'],
  ['stops in mid-body', 'HTTP/1.1 200 OK\r\nContent-Length: 100\r\n\r\nab'],
  ['says nothing', ''],
])('a server that %s is a failure, and never a success', async (_, answer) => {
  const rig = await provisioned();
  const port = await listening(
    rig,
    createServer((socket) => socket.on('error', () => {}).once('data', () => socket.end(answer))),
  );
  const result = await rig.cli([
    'send',
    rig.file(signed(query(1), rig.apex)),
    '--to',
    `http://127.0.0.1:${port}/`,
    '--store-cert',
    rig.storeCert,
  ]);
  expect(result).toMatchObject({ code: 3, stderr: expect.stringContaining('did not reply') });
});
