// Answers that are not what was asked for, in one line each.
import type { HttpAnswer } from './http.js';
import { shown } from './url.js';

const MOST_SHOWN = 200;
const MOST_READ = 8192;

/** The gist of a web page. Undefined if the body is none. */
export function pageSummary(body: Buffer): string | undefined {
  const page = body.toString('utf8', 0, MOST_READ);
  if (!/^\s*<(?:!doctype|\?xml|html|head|body|title|meta|script|h1|!--)/i.test(page)) return undefined;
  const title = /<title[^<>]*>([^<]*)/i.exec(page)?.[1]?.trim();
  const words = title || page.replace(/<(script|style)[^]*?(?:<\/\1>|$)|<[^<>]*>?/gi, ' ');
  return `a web page that says "${oneLine(words)}"`;
}

export function redirectOf(url: URL, { status, headers: { location } }: HttpAnswer): URL | undefined {
  const redirects = [301, 302, 303, 307, 308].includes(status);
  return redirects && location && URL.canParse(location, url.href) ? new URL(location, url) : undefined;
}

export function describeAnswer(url: URL, answer: HttpAnswer): string {
  const { status, body } = answer;
  const next = redirectOf(url, answer);
  const said = next
    ? `a redirect to ${oneLine(shown(next))}`
    : (pageSummary(body) ?? oneLine(body.toString('utf8', 0, MOST_READ)));
  return `${shown(url)} answered HTTP ${status}${said && `: ${said}`}`;
}

function oneLine(text: string): string {
  return text.replace(/\s+/g, ' ').trim().slice(0, MOST_SHOWN);
}
