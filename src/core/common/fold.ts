import { groupBy } from './collections.js';

/** One kind of warning. Both texts follow their subject: "X has expired", and "3 certificates have expired". */
export interface NoticeKind {
  readonly one: string;
  readonly many: string;
  /** Name every case, where the first few would do for other topics. */
  readonly namesAll?: boolean;
}

export interface Notice {
  readonly topic: NoticeKind;
  /** The file or folder. */
  readonly source: string;
  readonly subject: string;
  /** Follows the topic's text for one, and the subject for many. */
  readonly detail?: string;
}

const NAMES_SHOWN = 3;

/** One line for each topic, with a count where it repeats. */
export function fold(notices: readonly Notice[]): string[] {
  return [...groupBy(notices, ({ topic }) => topic)].map(([{ one, many, namesAll }, group]) => {
    const sources = new Set(group.map(({ source }) => source));
    const prefix = sources.size === 1 ? `${[...sources].join()}: ` : '';
    const [only] = group.length === 1 ? group : [];
    if (only) return prefix + words(only.subject, one, only.detail);
    const shown = namesAll ? group : group.slice(0, NAMES_SHOWN);
    const names = shown.map(({ source, subject, detail }) =>
      words(prefix ? '' : `${source}:`, subject, detail),
    );
    const rest = shown.length < group.length ? [`and ${group.length - shown.length} more`] : [];
    return `${prefix}${group.length} ${many}: ${[...names, ...rest].join('; ')}`;
  });
}

function words(...parts: (string | undefined)[]): string {
  return parts.filter(Boolean).join(' ');
}
