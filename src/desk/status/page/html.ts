// Markup in which every value is text, unless it is markup made here.
import { printable } from '../../../core/common/text.js';

export class Markup {
  readonly source: string;

  constructor(source: string) {
    this.source = source;
  }
}

export type HtmlContent = Markup | string | number | false | undefined | readonly HtmlContent[];

function sourceOf(content: HtmlContent): string {
  if (content === false || content === undefined) return '';
  if (content instanceof Markup) return content.source;
  if (typeof content === 'object') return content.map(sourceOf).join('');
  return printable(String(content)).replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}

export function markup(parts: TemplateStringsArray, ...values: HtmlContent[]): Markup {
  return new Markup(parts.map((part, index) => part + sourceOf(values[index])).join(''));
}

export function table(
  kind: string,
  headings: readonly HtmlContent[],
  rows: readonly (readonly HtmlContent[])[],
): Markup {
  const head = headings.map((heading) => markup`<th scope="col">${heading}</th>`);
  const body = rows.map((row) => markup`<tr>${row.map((cell) => markup`<td>${cell}</td>`)}</tr>\n`);
  return markup`<table class="${kind}"><thead><tr>${head}</tr></thead><tbody>\n${body}</tbody></table>\n`;
}

export function lines(items: readonly HtmlContent[]): HtmlContent {
  return items.map((item) => markup`<div>${item}</div>`);
}

export function list(kind: string, items: readonly HtmlContent[]): Markup {
  return markup`<ul class="${kind}">${items.map((item) => markup`<li>${item}</li>\n`)}</ul>`;
}
