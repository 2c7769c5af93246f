// A host's configuration file.
import { chmodSync, chownSync, existsSync, mkdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, describe, expect, it, vi } from 'vitest';
import { chosenConfig } from '../../src/cli/config/choose.js';
import { readConfiguration } from '../../src/cli/config/configuration.js';
import { unitGroups } from '../../src/cli/config/service.js';
import { CONFIG, HOST_FLAGS } from '../../src/cli/config/shape.js';
import { chosenTasks } from '../../src/cli/flags/daemon.js';
import { longName, parseFlags } from '../../src/cli/flags/flag.js';
import { TOKEN } from '../../src/cli/flags/token.js';
import { jsonSchema } from '../../src/cli/settings-file/schema.js';
import { TASKS } from '../../src/cli/tasks.js';
import { keysOf } from '../../src/core/common/collections.js';
import { parseTokenUri } from '../../src/io/token/uri.js';
import { blankRig } from '../support/fixtures.js';
import { certificate, info, Key, pem } from '../support/pki.js';
import { PIN, until } from '../support/rig.js';
import { webServer } from '../support/servers.js';

afterEach(() => vi.unstubAllEnvs());

const typing = (flags) => (long) => (flags[long] === undefined ? [] : [flags[long]]);

function written(rig, text) {
  mkdirSync(join(rig.dir, 'etc'), { recursive: true });
  const path = rig.file(text, 'etc/config.yaml');
  chmodSync(path, 0o644);
  return path;
}

function read(path, flags = {}, env = {}) {
  for (const name of ['TOKEN', 'PIN', 'PIN_FILE', 'STATE_DIR', 'CONFIG'])
    vi.stubEnv(`TAMP_HSM_${name}`, env[name] ?? '');
  const configuration = readConfiguration({ path, from: 'a test' }, HOST_FLAGS, typing(flags));
  return { configuration, values: parseFlags(HOST_FLAGS, (long) => configuration.givenFor(long)) };
}

it('has a current schema', async () => {
  await expect(jsonSchema(CONFIG)).toMatchFileSnapshot('../../schemas/config.schema.json');
});

it('is chosen by the flag, the environment, or its usual place if no token is named', () => {
  const usual = blankRig().file('');
  const chosen = (flags, config = '', token = '') => {
    vi.stubEnv('TAMP_HSM_CONFIG', config).stubEnv('TAMP_HSM_TOKEN', token);
    return chosenConfig(typing(flags), usual)?.path;
  };
  expect([chosen({ config: 'a' }, 'b'), chosen({ token: 't' }, 'b'), chosen({ 'pin-file': 'p' })]).toEqual([
    'a',
    'b',
    usual,
  ]);
  expect(chosen({}, '', 'pkcs11:')).toBeUndefined();
  for (const long of ['token', 'module', 'token-label', 'softhsm'])
    expect(chosen({ [long]: 'x' })).toBeUndefined();
  expect(chosenConfig(typing({}), `${usual}.absent`)).toBeUndefined();
});

it('is outranked by flags and the environment', () => {
  const rig = blankRig();
  const at = (name) => join(rig.dir, 'etc', name);
  const path = written(
    rig,
    'softhsm: s\npin-file: p\nstate-dir: d\nlisten: none\nexports: { format: pkcs12, path: a }',
  );
  expect(read(path).values).toMatchObject({
    softhsm: at('s'),
    pinFile: at('p'),
    stateDir: at('d'),
    listen: undefined,
  });
  expect(
    read(path, {}, { TOKEN: 'pkcs11:token=a', PIN: '1', STATE_DIR: 'e' }).configuration.outranked,
  ).toEqual(['softhsm', 'pin-file', 'state-dir']);
  expect(read(path, {}, { TOKEN: 'pkcs11:?pin-source=/q' }).values.pinFile).toBeUndefined();
  const { configuration, values } = read(path, { module: 'm', listen: 'a:1', export: 'pkcs12=b' });
  expect(values).toMatchObject({ softhsm: undefined, listen: { port: 1 }, export: [{ path: 'b' }] });
  expect(configuration.exports).toEqual([]);

  written(rig, 'token: pkcs11:token=a?module-path=lib/m.so&pin-source=file:pin\nexport: pkcs12=a=b');
  expect(read(path).values.export[0]?.path).toBe(at('a=b'));
  expect(parseTokenUri(read(path).values.token)).toMatchObject({
    'module-path': at('lib/m.so'),
    'pin-source': `file:${at('pin')}`,
  });
  expect(read(path, {}, { PIN: '1' }).values.token).not.toContain('pin-source');
  written(rig, 'token: pkcs11:?module-path=m.so&pin-source=file:/pin');
  expect(read(path).values.token).toBe('pkcs11:?module-path=m.so&pin-source=file:/pin');
});

it('gives each export its own options, and else those of the daemon', () => {
  const entries =
    '[{ format: pkcs12, path: a }, { format: pem-bundle, path: b, set: no, embed-constraints: false, keep-dated: 010 }]';
  const { configuration, values } = read(
    written(blankRig(), `set: 010\nembed-constraints: true\nexports: ${entries}`),
  );
  expect(chosenTasks({ ...values, config: undefined }, configuration).exports).toMatchObject([
    { format: 'pkcs12', set: '010', embedConstraints: true, keepDated: undefined },
    { format: 'pem-bundle', set: 'no', embedConstraints: false, keepDated: 10 },
  ]);
});

it('gives no command a key that means something else there', async () => {
  const shared = new Set<unknown>(Object.values(HOST_FLAGS));
  const taken = {};
  for (const [name, load] of Object.values(TASKS).flatMap((commands) => Object.entries(commands))) {
    const { flags } = (await load()).default;
    if ('config' in flags)
      taken[name] = keysOf(flags).flatMap((key) =>
        shared.has(flags[key]) && !(key in TOKEN) ? longName(key, flags[key]) : [],
      );
  }
  expect(taken).toMatchObject({
    verify: [],
    export: [],
    list: [],
    repair: [],
    process: ['feed-name'],
    doctor: ['host-crypto', 'reply-key'],
  });
  expect(taken['init']).not.toContain('purpose');
  expect(taken['daemon']).toEqual(expect.arrayContaining(['purpose', 'ca', 'listen', 'no-tamp']));
});

it("takes the groups of the service from its unit's drop-ins", () => {
  const rig = blankRig();
  rig.file('[Service]\nSupplementaryGroups=old\n', 'a.conf');
  rig.file('SupplementaryGroups=\nSupplementaryGroups=tss 7\n#SupplementaryGroups=hsm\n', 'b.conf');
  rig.file('SupplementaryGroups=saved\n', 'b.conf.bak');
  expect([unitGroups(rig.dir), unitGroups(join(rig.dir, 'absent'))]).toEqual([['tss', '7'], []]);
});

describe('a mistake', () => {
  it.each([
    ['pin: 91827364', 'line 1: the key "pin" is unknown'],
    ['token: pkcs11:?pin-value=91827364', 'line 1: token must not hold the PIN'],
    ['token: anchors', 'line 1: token: a token URI must begin'],
    ['config: other.yaml', 'line 1: the key "config" is unknown'],
    ['softhsm: a\ntoken: "pkcs11:"', 'line 2: token does not go with softhsm'],
    ['\non-change: x', 'line 2: on-change runs when an export changes'],
    ['receipt-to: http://a/', 'line 1: receipt-to needs feed too'],
    ['exports:\n- { format: pem, path: a }', 'line 2: format must be one of'],
    [
      'exports:\n- { format: pkcs12, path: a }\n- { format: pkcs12, path: ./a }',
      'line 3: the export on line 2',
    ],
  ])('in %j is named', (text, problem) => {
    const path = written(blankRig(), text);
    expect(() => read(path)).toThrow(`${path}: ${problem}`);
    expect(() => read(path)).not.toThrow('91827364');
  });

  it('is a file that others can write or replace', () => {
    const rig = blankRig();
    const [path, link] = [written(rig, 'wait: true'), join(rig.dir, 'link.yaml')];
    symlinkSync(path, link);
    expect(read(link).values.wait).toBe(true);
    for (const mode of [0o664, 0o646]) {
      chmodSync(path, mode);
      expect(() => read(link)).toThrow('others can write it');
    }
    chmodSync(path, 0o644);
    chmodSync(join(rig.dir, 'etc'), 0o777);
    expect(() => read(link)).toThrow('others can write its folder');
    expect(() => read(rig.dir)).toThrow('not a plain file');
  });

  it.runIf(process.getuid() === 0)("is another user's file", () => {
    const path = written(blankRig(), '');
    chownSync(path, 4321, 4321);
    expect(() => read(path)).toThrow('its owner, user 4321');
  });
});

it('serves every command of a host, and doctor says where each setting is from', async () => {
  const [rig, root] = [blankRig(), certificate(new Key())];
  rig.file(info(new Key()), 'apex.ta');
  rig.file(pem(root), 'root.pem');
  rig.file(PIN, 'pin');
  const mirror = new URL(await webServer(rig, () => ({ status: 404 })));
  const path = written(
    rig,
    `token: ${rig.uri}\npin-file: ../pin\napex: ../apex.ta\nanchors: ../root.pem\non-change: touch changed\nset: other\n` +
      `feed: http://user:sesame@${mirror.host}/feed?key=sesame\nexports: { format: pem-bundle, path: roots.pem, set: default }`,
  );
  Object.assign(rig.env, { TAMP_HSM_TOKEN: '', TAMP_HSM_PIN: '' });
  rig.env.TAMP_HSM_CONFIG = '/dev/null';
  expect(await rig.cli(['init'])).toMatchObject({
    code: 2,
    stderr: expect.stringContaining("required option '--apex"),
  });
  await rig.ok('init', '--config', path);
  rig.env.TAMP_HSM_CONFIG = path;
  expect((await rig.ok('export', '--format', 'pem-bundle')).stdout).toContain(pem(root));
  await rig.serve();
  await until(() => existsSync(join(rig.dir, 'etc/changed')));
  expect(rig.contents('etc/roots.pem').toString()).toContain(pem(root));

  const { stdout } = await rig.cli(['doctor'], { TAMP_HSM_PIN: PIN });
  expect(stdout).toMatch(
    /pin-file +TAMP_HSM_PIN\n[^]*apex +line 3[^]*pin-file +not used[^]*a daemon serves the store/,
  );
  expect(stdout).not.toContain('sesame');
  const { configuration } = JSON.parse((await rig.ok('doctor', '--json', '--pin-file', 'pin')).stdout);
  expect(configuration.settings).toContainEqual({ key: 'pin-file', from: '--pin-file', values: ['pin'] });
});
