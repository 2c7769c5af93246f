// Which proxy a connection goes through. As in Node, the usual variables count only with NODE_USE_ENV_PROXY=1.
import type { Agent } from 'node:http';
import { getProxyForUrl } from 'proxy-from-env';
import { usageError } from '../common/errors.js';
import { httpUrlOf } from './url.js';

/** The text is never repeated in an error, as it may hold a password. */
export function parseProxy(text: string, source: string): URL {
  const url = httpUrlOf(text.includes('://') ? text : `http://${text}`);
  if (url) return url;
  throw usageError(`${source} must be an http or https URL`, 'for example: http://proxy.example:3128');
}

export function proxyFor(url: URL, chosen: URL | undefined): URL | undefined {
  if (chosen || process.env.NODE_USE_ENV_PROXY !== '1') return chosen;
  const text = getProxyForUrl(url.href);
  return text ? parseProxy(text, 'the proxy in the environment') : undefined;
}

/** What to say of proxies when a connection has failed. */
export function proxyHint(url: URL, used: URL | undefined): string | undefined {
  if (used) return `the connection went through the proxy ${used.origin}`;
  if (!getProxyForUrl(url.href)) return undefined;
  const pattern = new RegExp(`^(?:npm_config_)?(?:${url.protocol.slice(0, -1)}_|all_)?proxy$`, 'i');
  const name = Object.keys(process.env).find((variable) => pattern.test(variable) && process.env[variable]);
  return `${name} is set, but no proxy was used; pass --proxy, or set NODE_USE_ENV_PROXY=1`;
}

/** HTTPS goes through CONNECT, so the proxy sees none of it. */
export async function proxyAgent(
  url: URL,
  proxy: URL,
  options: { ca: string | undefined; signal: AbortSignal },
): Promise<Agent> {
  return url.protocol === 'https:'
    ? new (await import('https-proxy-agent')).HttpsProxyAgent(proxy.href, options)
    : new (await import('http-proxy-agent')).HttpProxyAgent(proxy.href, options);
}
