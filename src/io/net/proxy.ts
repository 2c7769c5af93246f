// Which proxy a connection goes through. The variables are read as curl reads them, but as in Node they count only
// with NODE_USE_ENV_PROXY=1.
import type { Agent } from 'node:http';
import { BlockList, isIP } from 'node:net';
import { usageError } from '../../core/common/errors.js';
import { hostOf, httpUrlOf } from './url.js';

type Variables = Readonly<Record<string, string | undefined>>;

/** The text is never repeated in an error, as it may hold a password. */
export function parseProxy(text: string, source: string): URL {
  const url = httpUrlOf(text.includes('://') ? text : `http://${text}`);
  if (url) return url;
  throw usageError(`${source} must be an http or https URL`, 'for example: http://proxy.example:3128');
}

export function proxyFor(url: URL, chosen: URL | undefined, env: Variables = process.env): URL | undefined {
  if (chosen || env.NODE_USE_ENV_PROXY !== '1') return chosen;
  const variable = proxyVariable(url, env);
  return variable && parseProxy(variable.value, variable.name);
}

/** What to say when a connection has failed, and a proxy may have been meant for it. */
export function proxyHint(url: URL, used: URL | undefined): string | undefined {
  const unused = used ? undefined : proxyVariable(url, process.env);
  return unused && `${unused.name} is set, but no proxy was used; pass --proxy, or set NODE_USE_ENV_PROXY=1`;
}

/** curl leaves out HTTP_PROXY in capitals, which a request can set for a CGI program. This is none. */
function proxyVariable(url: URL, env: Variables): { name: string; value: string } | undefined {
  const firstSet = (...names: string[]): { name: string; value: string } | undefined =>
    names
      .flatMap((name) => [name, name.toUpperCase()])
      .map((name) => ({ name, value: env[name]?.trim() ?? '' }))
      .find(({ value }) => value);
  const exempt = firstSet('no_proxy')?.value.toLowerCase() ?? '';
  if (exempt === '*' || exempt.match(/[^\s,]+/g)?.some((entry) => covers(entry, url))) return undefined;
  return firstSet(`${url.protocol.slice(0, -1)}_proxy`, 'all_proxy');
}

/** Beyond curl's forms, an entry may have a port, brackets or a leading `*`, as it may for Go and Node. */
function covers(entry: string, url: URL): boolean {
  const [, pattern = entry, port] = /^(\[.*\]|[^:]*):(\d+)$/.exec(entry) ?? [];
  if (port && Number(port) !== Number(url.port || (url.protocol === 'https:' ? 443 : 80))) return false;
  const host = hostOf(url).replace(/\.$/, '');
  if (pattern.startsWith('*')) return host.endsWith(pattern.slice(1));
  if (isIP(host)) return isInRange(host, hostOf({ hostname: pattern }));
  const domain = pattern.replace(/^\.|\.$/g, '');
  return host === domain || host.endsWith(`.${domain}`);
}

/** The range is one address, or has a prefix length. */
function isInRange(address: string, range: string): boolean {
  const [family, allBits] = isIP(address) === 4 ? (['ipv4', 32] as const) : (['ipv6', 128] as const);
  const [, network = '', bits = allBits] = /^([\da-f.:]+)(?:\/(\d+))?$/.exec(range) ?? [];
  if (isIP(network) !== isIP(address) || Number(bits) > allBits) return false;
  const list = new BlockList();
  list.addSubnet(network, Number(bits), family);
  return list.check(address, family);
}

/** HTTPS goes through CONNECT, so the proxy sees none of it. */
export async function proxyAgent(
  url: URL,
  proxy: URL,
  options: { ca: string | undefined; signal: AbortSignal; headers: Record<string, string> },
): Promise<Agent> {
  return url.protocol === 'https:'
    ? new (await import('https-proxy-agent')).HttpsProxyAgent(proxy.href, options)
    : new (await import('http-proxy-agent')).HttpProxyAgent(proxy.href, options);
}
