// XML without a DTD, as plain values: attributes and elements are fields, and a repeated element is a list.
import { groupBy } from '../../common/collections.js';
import type { Spend } from '../budget.js';
import { lineAt } from '../text.js';
import { brokenDocument } from './refusals.js';
import { checkDepth, checkSize } from './tree.js';

interface Element {
  readonly name: string;
  readonly fields: (readonly [string, unknown])[];
  readonly text: string[];
}

const TAG = /<(\/?)([\w.:-]+)((?:\s[^<>]*?)?)(\/?)>/y;
const ATTRIBUTE = /\s([\w.:-]+)\s*=\s*(?:"([^"]*)"|'([^']*)')/g;
const ENTITIES = new Map(Object.entries({ lt: '<', gt: '>', amp: '&', quot: '"', apos: "'" }));
const SECTIONS = [
  ['<!--', '-->'],
  ['<?', '?>'],
  ['<![CDATA[', ']]>'],
] as const;

export function parseXml(text: string, spend: Spend): unknown {
  checkSize(text, 'XML');
  for (const _ of text.matchAll(/[<&]|=\s?["']/g)) spend('tokens', 1);
  const outer: Element[] = [];
  let open: Element = { name: '', fields: [], text: [] };
  let at = 0;
  const broken = (): Error => brokenDocument(`line ${lineAt(text, at)}: it is not plain, well-formed XML`);
  for (let next = text.indexOf('<'); next >= 0; next = text.indexOf('<', at)) {
    open.text.push(unescaped(text.slice(at, next)));
    at = TAG.lastIndex = next;
    const section = SECTIONS.find(([start]) => text.startsWith(start, next));
    if (section) {
      const end = text.indexOf(section[1], at + section[0].length);
      if (end < 0) throw broken();
      if (section[1] === ']]>') open.text.push(text.slice(at + section[0].length, end));
      at = end + section[1].length;
      continue;
    }
    const [tag, closes, name, attributes = '', isEmpty] = TAG.exec(text) ?? [];
    if (!tag || !name || attributes.replace(ATTRIBUTE, '').trim() !== '') throw broken();
    if (!closes) {
      checkDepth(outer.push(open));
      const fields = Array.from(
        attributes.matchAll(ATTRIBUTE),
        ([, key = '', double, single]) => [key, unescaped(double ?? single ?? '')] as const,
      );
      open = { name, fields: fields.filter(([key]) => !/^(?:xmlns|xsi:)/.test(key)), text: [] };
    }
    if (closes || isEmpty) {
      const parent = outer.pop();
      if (!parent || open.name !== name) throw broken();
      parent.fields.push([name.replace(/^[^:]*:/, ''), valueOf(open)]);
      open = parent;
    }
    at += tag.length;
  }
  if (outer.length > 0 || (open.text.join('') + text.slice(at)).trim() !== '') throw broken();
  return valueOf(open);
}

function valueOf({ fields, text: pieces }: Element): unknown {
  const text = pieces.join('').trim();
  // An element such as <revoked/> says something by being there.
  if (fields.length === 0) return text || true;
  const groups = groupBy(text ? [...fields, ['value', text] as const] : fields, ([name]) => name);
  return Object.fromEntries(
    Array.from(groups, ([name, all]) => [name, all.length > 1 ? all.map(([, value]) => value) : all[0]?.[1]]),
  );
}

function unescaped(text: string): string {
  return text.replace(/&(?:#(\d{1,5}|x[\da-f]{1,4})|(\w{2,4}));/gi, (whole, code?: string, name?: string) =>
    code ? String.fromCharCode(Number(`0${code}`)) : (ENTITIES.get(name ?? '') ?? whole),
  );
}
