// A plan for a pull request's comment.
import { printable } from '../../core/common/text.js';
import { cut } from '../../core/explain/layout.js';
import type { AssessedPlan } from './plan.js';
import {
  changeSections,
  doubtSection,
  expirySection,
  type Item,
  requestWarning,
  type PlanSection,
  type Style,
  planSummary,
  verdictOf,
} from './words.js';

/** GitHub takes 65,536 characters in a comment. The rest is for headings, and for what a job adds. */
const MOST_BYTES = 56_000;
const LONGEST_TEXT = 1000;
/** A plan of up to this many lines is shown whole. In a longer one, only the short sections are. */
const [SHORT_PLAN, SHORT_SECTION] = [40, 12];

/**
 * In a code span nothing is a link, an image, a mention or HTML (CommonMark §6.1). Only a backtick could end it,
 * and only a line break could end its paragraph.
 */
function quote(text: string): string {
  return `\`${cut(printable(text.trim()), LONGEST_TEXT).replaceAll('`', '\\u0060') || ' '}\``;
}

const STYLE: Style = { quote, code: quote, strong: (text) => `**${text}**` };

function itemText({ lead, details }: Item): string {
  return [`- ${lead}`, ...details.map((detail) => `  - ${detail}`)].join('\n');
}

function linesIn({ items }: PlanSection): number {
  return items.reduce((sum, { details }) => sum + 1 + details.length, 0);
}

export function planMarkdown(plan: AssessedPlan): string {
  const sections = [
    ...changeSections(plan, STYLE),
    expirySection(plan, STYLE),
    doubtSection(plan, STYLE),
  ].filter(({ items }) => items.length > 0);
  const isLong = sections.reduce((sum, section) => sum + linesIn(section), 0) > SHORT_PLAN;
  const shown = fitted(sections);
  const blocks = sections.flatMap((section) => {
    const { title, items, advice } = section;
    const texts = shown.get(section) ?? [];
    const rest = items.length - texts.length;
    const more =
      rest > 0 ? [`- and **${rest} more**, which ${quote('plan')} lists without ${quote('--markdown')}`] : [];
    const body = [[...texts, ...more].join('\n'), ...(advice ? [advice] : [])];
    const heading = `${title} (${items.length})`;
    return isLong && linesIn(section) > SHORT_SECTION
      ? [`<details><summary>${heading}</summary>`, ...body, '</details>']
      : [`#### ${heading}`, ...body];
  });
  const top = [`### Trust plan`, planSummary(plan), verdictOf(plan, STYLE), requestWarning(plan, STYLE)];
  return `${[...top.filter(Boolean), ...blocks].join('\n\n')}\n`;
}

/** The room is shared, so that a thousand new roots cannot push out the one chain that breaks. */
function fitted(sections: readonly PlanSection[]): Map<PlanSection, string[]> {
  const shown = new Map<PlanSection, string[]>();
  let left = MOST_BYTES;
  for (const section of sections.toSorted((a, b) => linesIn(a) - linesIn(b))) {
    let room = Math.floor(left / (sections.length - shown.size));
    const texts: string[] = [];
    for (const item of section.items) {
      const text = itemText(item);
      const size = Buffer.byteLength(text) + 1;
      if (size > room) continue;
      texts.push(text);
      [room, left] = [room - size, left - size];
    }
    shown.set(section, texts);
  }
  return shown;
}
