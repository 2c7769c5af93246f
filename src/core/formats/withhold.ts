// What the entries of a file mean when the place that holds the file takes trust away.
import { ANY_PURPOSE } from '../x509/extensions.js';
import type { Withheld } from './document/words.js';
import { type ListEntry, refusal, within } from './entries.js';
import { aboutAnchor } from './handles.js';

export function withhold(entries: readonly ListEntry[], degree: Withheld): ListEntry[] {
  return entries.flatMap((entry): ListEntry[] => {
    if (entry.kind === 'unreadable' && degree === 'off')
      return [{ kind: 'remark', place: entry.place, remark: 'untrusted' }];
    if (entry.kind === 'unreadable') throw lostDistrust(entry.place, entry.problem);
    if (entry.kind !== 'offer') return [entry];
    const offer = { ...entry, purposes: [], tolerated: false };
    if (degree === 'off') return [offer];
    const about = aboutAnchor(entry.der);
    if (about.length === 0) throw lostDistrust(entry.place, 'it is no certificate');
    return [offer, { kind: 'statement', about, rejected: [ANY_PURPOSE], onlyAsRoot: degree === 'withdrawn' }];
  });
}

/** Never an entry to skip, as another file may then bring its key in. */
export function lostDistrust(place: string, problem: string): Error {
  return refusal(
    within(place, `${problem}, and it may take trust away from a root`),
    'mend it, so that what it distrusts is known',
  );
}
