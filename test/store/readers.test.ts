// Who may have a token open, and how a reader finds its daemon.
import { once } from 'node:events';
import { mkdirSync, readdirSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { afterEach, expect, it, vi } from 'vitest';
import { acquireTokenAlone } from '../../src/io/token/lock.js';
import { readStore } from '../../src/host/store/readers/read.js';
import { fetchSnapshot, serveSnapshots } from '../../src/host/store/readers/snapshot.js';
import { identifyToken } from '../../src/io/token/discovery.js';
import { binding, disguise, endFaults } from '../support/faults.js';
import { provisioned } from '../support/fixtures.js';
import { COMMAND, run } from '../support/rig.js';

afterEach(endFaults);

it.each(['0000000000000000', '1234567890'])(
  "never gets a daemon's store for another token with its label and the serial %s",
  async (serialNumber) => {
    const [mine, theirs] = [await provisioned(), await provisioned()];
    const theirStore = await readStore(theirs.config);
    disguise({ serialNumber });
    // Their daemon has taken the very name that this token has.
    const identity = await identifyToken(mine.config);
    const lock = await acquireTokenAlone(identity);
    const { path, close } = await serveSnapshots({ ...mine.config, uri: {} }, identity.name, () =>
      Promise.resolve(theirStore),
    );
    lock.announce(path);
    mine.cleanups.push(close, () => lock.release());
    expect((await readStore(mine.config)).certificate.der).toEqual(mine.certificate.der);
  },
);

it("asks a SoftHSM's daemon without starting the module, and only that token's", async () => {
  const [served, other] = [await provisioned(), await provisioned()];
  await served.serve();
  const started = vi.spyOn(binding, 'C_Initialize');
  expect((await readStore(served.config)).certificate.der).toEqual(served.certificate.der);
  expect(started).not.toHaveBeenCalled();
  const { uri } = served.config;
  await expect(readStore({ ...other.config, uri })).rejects.toThrow('no token is present');
});

it.each([
  ['nothing', '', 'cut short or unreadable'],
  ['half of its JSON', '{"identity":"token","anchors":["MI', 'cut short or unreadable'],
  ['JSON that is no object', 'null', 'cut short or unreadable'],
  ['no list of anchors', '{"identity":"token"}', 'cut short or unreadable'],
  ['an empty list of anchors', '{"identity":"token","anchors":[]}', 'has no apex'],
  ['an anchor that is no DER', '{"identity":"token","anchors":["MIE="]}', 'cut short or unreadable'],
])('reads no store from a daemon that sends %s', async (_, answer, reason) => {
  const rig = await provisioned();
  const path = join(rig.dir, 'daemon.sock');
  const proof = '0'.repeat(64);
  const server = createServer((socket) => socket.once('data', () => socket.end(proof + answer)));
  await once(server.listen(path), 'listening');
  rig.cleanups.push(() => server.close());
  await expect(fetchSnapshot(rig.config, 'token', path)).rejects.toMatchObject({
    code: 'ERR_TOKEN_BUSY',
    message: expect.stringContaining(reason),
  });
});

it('keeps a process in another network namespace off a SoftHSM token', async (context) => {
  const apart = ['--map-root-user', '--net'];
  if ((await run('unshare', [...apart, 'true'], {})).code !== 0)
    context.skip('namespaces are not allowed here');
  const rig = await provisioned();
  await rig.serve();
  const result = await run('unshare', [...apart, process.execPath, COMMAND, 'doctor'], { env: rig.env });
  expect(result).toMatchObject({
    code: 3,
    stderr: expect.stringContaining('another container has the token'),
  });
});

it("puts the daemon's socket in TMPDIR, and goes past a folder that it cannot use", async () => {
  const rig = await provisioned();
  mkdirSync(join(rig.dir, 'tmp'));
  await rig.serve([], { env: { RUNTIME_DIRECTORY: '/proc', TMPDIR: join(rig.dir, 'tmp') } });
  expect(readdirSync(join(rig.dir, 'tmp'), { recursive: true }).join()).toMatch(/\.sock$/);
  expect(await rig.listed('apex')).toEqual([rig.apex.hexId]);
});
