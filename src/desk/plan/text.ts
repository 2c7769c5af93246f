// A plan for a terminal or a log.
import { anchorLabel } from '../../core/anchor/anchor.js';
import type { Report } from '../../core/explain/report.js';
import { planJson } from './json.js';
import { type AssessedPlan, doubtsOf, isSafe } from './plan.js';
import {
  changeSections,
  expirySection,
  howToLift,
  planSummary,
  requestWarning,
  type Style,
  verdictOf,
  warningsOf,
} from './words.js';

/** Lines are made printable where they are shown. */
const STYLE: Style = { quote: (text) => text, strong: (text) => text, code: (text) => `\`${text}\`` };

/** The verdict comes last, where it stays on the screen. JSON has no room for advice, so that goes beside it. */
export function planReport(plan: AssessedPlan, isJson: boolean): Report {
  const sections = isJson ? [] : changeSections(plan, STYLE);
  return {
    ok: isSafe(plan),
    json: () => planJson(plan),
    lines: [
      ...sections.flatMap(({ title, items, advice }) => [
        `${title} (${items.length}):`,
        ...items.flatMap(({ lead, details }) => [`  ${lead}`, ...details.map((detail) => `      ${detail}`)]),
        ...(advice ? [`  ${advice}`] : []),
        '',
      ]),
      planSummary(plan),
      ...[verdictOf(plan, STYLE) ?? []].flat(),
    ],
    notes: doubtsOf(plan).notes,
    warnings: [
      ...warningsOf(plan),
      ...expirySection(plan, STYLE).items.map(({ lead, details }) =>
        [`the root ${lead}`, ...details].join('; '),
      ),
      ...(isJson ? plan.kept : []).map(({ record }) => `${anchorLabel(record)} is still distrusted`),
      ...[requestWarning(plan, STYLE) ?? []].flat(),
    ],
    hints: isJson && plan.kept.length > 0 ? [howToLift(STYLE.code)] : [],
  };
}
