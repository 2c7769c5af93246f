// A throw-away SoftHSM token, the built command, and its daemon on loopback.
import { type ChildProcess, execFileSync, spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { Agent, request } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { parseAnchor } from '../../src/core/anchor/anchor.js';
import { verifyReply } from '../../src/desk/client/replies.js';
import { provision } from '../../src/host/store/provision.js';
import { readStore } from '../../src/host/store/readers/read.js';
import { withToken } from '../../src/io/token/access.js';
import { tokenConfig } from '../../src/io/token/config.js';
import { parseTokenUri } from '../../src/io/token/uri.js';
import type { Certificate } from '../../src/core/x509/certificate.js';
import { info, Key, pem } from './pki.js';
import { MEDIA, outcomeOf, signed } from './tamp.js';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
export const COMMAND = join(ROOT, 'dist/cli/main.js');
export const SOFTHSM = '/usr/lib/softhsm/libsofthsm2.so';
export const PIN = 'pin-48151623';

/** The choices of `init` that tests are run under. `STORE_KIND` in the environment picks the default. */
export const KINDS = {
  default: { folder: false, crypto: 'token' },
  'state-dir': { folder: true, crypto: 'token' },
  'host-crypto': { folder: false, crypto: 'host' },
  'state-dir and host-crypto': { folder: true, crypto: 'host' },
} as const;

export async function until(condition, what = 'a condition') {
  for (const deadline = Date.now() + 120_000; Date.now() < deadline; await sleep(5))
    if (await condition()) return;
  throw new Error(`gave up waiting for ${what}`);
}

export const COVERAGE = process.env.COMMAND_COVERAGE
  ? { NODE_V8_COVERAGE: process.env.COMMAND_COVERAGE }
  : {};

export async function run(command, args, options) {
  const child = spawn(command, args.map(String), { stdio: ['ignore', 'pipe', 'pipe'], ...options });
  const [stdout, stderr, [code]] = await Promise.all([
    child.stdout.toArray(),
    child.stderr.toArray(),
    once(child, 'close'),
  ]);
  return {
    code,
    bytes: Buffer.concat(stdout),
    stdout: Buffer.concat(stdout).toString(),
    stderr: Buffer.concat(stderr).toString(),
  };
}

export class Rig {
  dir = mkdtempSync(join(tmpdir(), 'tamp-test-'));
  label = `token-${randomBytes(4).toString('hex')}`;
  uri = `pkcs11:token=${this.label}?module-path=${SOFTHSM}`;
  env: Record<string, string> = {
    PATH: process.env.PATH,
    SOFTHSM2_CONF: join(this.dir, 'softhsm2.conf'),
    TAMP_HSM_TOKEN: this.uri,
    TAMP_HSM_PIN: PIN,
    ...COVERAGE,
    XDG_STATE_HOME: join(this.dir, 'home-state'),
  };
  crypto: 'token' | 'host';
  stateDir: string | undefined;
  apex: Key;
  apexAnchor: Buffer;
  certificate: Certificate;
  /** Run at `dispose`, last first. */
  cleanups = [];
  #files = 0;
  #number = 1_000_000;

  constructor(kind = process.env.STORE_KIND ?? 'default') {
    this.crypto = KINDS[kind].crypto;
    if (KINDS[kind].folder) this.env.TAMP_HSM_STATE_DIR = this.stateDir = join(this.dir, 'state');
    mkdirSync(join(this.dir, 'tokens'));
    writeFileSync(this.env.SOFTHSM2_CONF, `directories.tokendir = ${this.dir}/tokens\nlog.level = ERROR\n`);
    execFileSync(
      'softhsm2-util',
      ['--init-token', '--free', '--label', this.label, '--pin', PIN, '--so-pin', PIN],
      { env: this.env },
    );
  }

  /** For use in this process, where only one token can be open at a time. */
  get config() {
    process.env.SOFTHSM2_CONF = this.env.SOFTHSM2_CONF;
    return { ...tokenConfig(parseTokenUri(this.uri), { pin: PIN }), stateDir: this.stateDir };
  }

  get tokenDir() {
    return join(this.dir, 'tokens', readdirSync(join(this.dir, 'tokens'))[0]);
  }

  /** The contents of every object file but the key file, which each login rewrites. */
  get objectFiles() {
    const files = readdirSync(this.tokenDir).filter(
      (name) => name.endsWith('.object') && name !== 'token.object',
    );
    return Object.fromEntries(files.map((name) => [name, readFileSync(join(this.tokenDir, name), 'base64')]));
  }

  /** Above every number that a test writes out. */
  next() {
    return this.#number++;
  }

  file(content, name = `file${this.#files++}`) {
    writeFileSync(join(this.dir, name), content);
    return join(this.dir, name);
  }

  contents(name) {
    return readFileSync(join(this.dir, name));
  }

  async provision({
    anchors = [],
    apex = new Key(),
    apexAnchor = info(apex),
    name = { uri: `urn:example:${this.label}` },
    communities = [],
    replyKey = undefined,
  } = {}) {
    Object.assign(this, { apex, apexAnchor });
    const sourced = (der) => ({ anchor: parseAnchor(der), source: 'test' });
    await withToken(this.config, (token) =>
      provision(
        token,
        { name, communities, apex: sourced(apexAnchor), anchors: anchors.map(sourced) },
        { stateDir: this.stateDir, crypto: this.crypto, replyKey },
      ),
    );
    this.certificate = (await readStore(this.config)).certificate;
    return this;
  }

  get storeCert() {
    return this.file(pem(this.certificate.der), 'store.pem');
  }

  get apexKey() {
    return this.file(this.apex.pem, 'apex-key.pem');
  }

  /** Whatever else a test looks at, no output may hold the PIN or a stack trace. */
  async cli(args, env = {}) {
    const result = await run(process.execPath, [COMMAND, ...args], {
      cwd: this.dir,
      env: { ...this.env, ...env },
    });
    if (/\n +at |unexpected failure/.test(result.stderr) || (result.stdout + result.stderr).includes(PIN))
      throw new Error(result.stderr);
    return result;
  }

  async ok(...args) {
    const result = await this.cli(args);
    if (result.code !== 0)
      throw new Error(`${args[0]} exited with ${result.code}: ${result.stdout}${result.stderr}`);
    return result;
  }

  async listed(role = 'identity') {
    const { anchors } = JSON.parse((await this.ok('list', '--json')).stdout);
    return anchors
      .filter((anchor) => anchor.role === role)
      .map(({ keyId }) => keyId)
      .toSorted();
  }

  /** Verifies and decodes a reply. */
  read(message) {
    const { reply } = verifyReply(Buffer.from(message), [this.certificate]);
    return {
      anchors: undefined,
      keyIds: undefined,
      seqNums: undefined,
      communities: undefined,
      ...reply,
      outcome: outcomeOf(reply),
    };
  }

  /** `wrapper` is a command that runs the rest of its arguments. */
  spawnDaemon(args = [], { env = {}, wrapper = [] } = {}) {
    const [program, ...rest] = [
      ...wrapper,
      process.execPath,
      COMMAND,
      'daemon',
      '--listen',
      '127.0.0.1:0',
      ...args,
    ];
    const daemon = new Daemon(
      this,
      spawn(program, rest, {
        cwd: this.dir,
        env: { ...this.env, ...env },
        stdio: ['ignore', 'ignore', 'pipe'],
      }),
    );
    // A process that is killed writes no coverage.
    this.cleanups.push(() => daemon.stop(process.env.COMMAND_COVERAGE ? 'SIGTERM' : 'SIGKILL'));
    return daemon;
  }

  async serve(args = [], options = {}) {
    const daemon = this.spawnDaemon(args, options);
    await daemon.logs('the store is ready');
    return daemon;
  }

  async dispose() {
    for (const cleanup of this.cleanups.splice(0).toReversed()) await cleanup();
    rmSync(this.dir, { recursive: true, force: true });
  }
}

const KEPT_LOG_BYTES = 1_000_000;

export class Daemon {
  rig: Rig;
  child: ChildProcess;
  exited: Promise<unknown[]>;
  log = '';
  url: string;
  agent = new Agent({ keepAlive: true });

  constructor(rig, child) {
    Object.assign(this, { rig, child, exited: once(child, 'close') });
    child.stderr.on('data', (text) => {
      if (this.log.length < KEPT_LOG_BYTES) this.log += text;
      this.url ??= /"url":"(.*?)"/.exec(this.log)?.[1];
    });
  }

  get lines() {
    return this.log
      .split('\n')
      .filter((line) => line.endsWith('}'))
      .map((line) => JSON.parse(line));
  }

  /** From /proc, in megabytes: VmRSS now, or VmHWM at its peak. */
  memory(field) {
    return (
      Number(
        new RegExp(`${field}:\\s*(\\d+)`).exec(readFileSync(`/proc/${this.child.pid}/status`, 'utf8'))[1],
      ) / 1024
    );
  }

  async logs(text) {
    await until(() => this.log.includes(text) || this.child.exitCode !== null, `"${text}" in the log`);
    if (!this.log.includes(text)) throw new Error(`the daemon has exited: ${this.log}`);
  }

  async http(method, path, body = undefined, media = undefined, options = {}) {
    const sent = request(new URL(path, this.url), {
      method,
      agent: this.agent,
      headers: media ? { 'Content-Type': media } : {},
      ...options,
    });
    const [response] = await once(sent.end(body), 'response');
    sent.on('error', () => {});
    const bytes = Buffer.concat(await response.toArray());
    return { status: response.statusCode, headers: response.headers, bytes };
  }

  post(message, key = this.rig.apex, parts = {}, options = {}) {
    return this.http('POST', '/', signed(message, key, parts), MEDIA[message.type], options);
  }

  async send(message, key = this.rig.apex, parts = {}, options = {}) {
    const { status, bytes } = await this.post(message, key, parts, options);
    if (status !== 200) throw new Error(`HTTP ${status}: ${bytes.toString()}`);
    return this.rig.read(bytes);
  }

  async stop(signal: NodeJS.Signals = 'SIGKILL') {
    this.child.kill(signal);
    const [code] = await this.exited;
    this.agent.destroy();
    return code;
  }
}
