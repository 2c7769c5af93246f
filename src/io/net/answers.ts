// Answers that are not what was asked for, in one line each.
import { type HttpAnswer, through } from './http.js';
import { addressOf, shown } from './url.js';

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

/** Unlike a bucket's XML, or the few words that a script sends under the type of HTML. */
export function isWebPage({ headers, body }: HttpAnswer): boolean {
  const saysHtml = /html/i.test(headers['content-type'] ?? '');
  const markup = saysHtml
    ? /<[a-z!]/i
    : /<(?:!doctype\s+html|html|head|body|title|meta|script|form|h1)[\s>]/i;
  return markup.test(body.toString());
}

/** It holds a login only if the server wrote one into it. */
export function redirectOf(url: URL, { status, headers: { location } }: HttpAnswer): URL | undefined {
  const redirects = [301, 302, 303, 307, 308].includes(status);
  const base = addressOf(url);
  return redirects && location && URL.canParse(location, base) ? new URL(location, base) : undefined;
}

export function describeAnswer(url: URL, answer: HttpAnswer): string {
  const { status, body } = answer;
  const next = redirectOf(url, answer);
  const said = next
    ? `a redirect to ${oneLine(shown(next))}`
    : (pageSummary(body) ?? oneLine(body.toString('utf8', 0, MOST_READ)));
  return `${shown(url)} answered HTTP ${status}${through(answer.via)}${said && `: ${said}`}`;
}

export function oneLine(text: string): string {
  return text.replace(/\s+/g, ' ').trim().slice(0, MOST_SHOWN);
}
