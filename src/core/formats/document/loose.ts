// Tells PEM with titles and comments around it from PEM that is a value in some syntax.
import { refusal } from '../entries.js';
import { lineAt, withoutMentions } from '../text.js';
import { brokenDocument } from './refusals.js';
import { readSwitch } from './switches.js';
import { castsDoubt, distrusts, isKnown, withdraws, wordsOf } from './words.js';

const COMMENT = /^\s*(?:#|;|\/\/)/;
/** How a line ends that opens a value: a block of YAML, a bracket, a tag, an assignment or a here-document. */
const OPENS_VALUE =
  /(?:^|[:-]\s)\s*[|>][+\d-]{0,2}$|[[{(`]$|<[a-z][^<>@]*>$|^\s*(?!subject|issuer)(?:export )?[\w.-]{1,40}\s?=$|<<[-~]?['"]?\w+['"]?$|'''$|<!--$|\/\*$/i;
/** Lines that no title or dump of a certificate has. */
const SYNTAX =
  /^[ \t]*(?:\{[{%]|<!--|\/\*|<\/[\w:-]+>|\[\[?[\w."-]+\]\]?[ \t]*\n[\w.-]+[ \t]*=|[\w"-]+:[ \t]*[|>][+-]?$)/m;
const REACH = 300;

/** The number of the first line that shows a syntax around the blocks. */
export function syntaxLine(whole: string): number | undefined {
  const text = withoutMentions(whole);
  // One value, copied with its quotes.
  if (/^\s*["'`]\s*-----BEGIN [^"'`]*["'`],?\s*$/.test(text)) return undefined;
  let hasBlock = false;
  for (const { index } of text.matchAll(/-----BEGIN /g)) {
    hasBlock = true;
    const lines = text.slice(Math.max(index - REACH, 0), index).split('\n');
    // The first may be the end of a comment.
    if (isValue(lines.slice(index > REACH && lines.length > 1 ? 1 : 0))) return lineAt(text, index);
  }
  const index = hasBlock ? text.search(SYNTAX) : -1;
  return index < 0 ? undefined : lineAt(text, index);
}

function isValue(lines: string[]): boolean {
  const lead = lines.pop() ?? '';
  if (lead.trim() !== '') return /(?:["'`=:>([{|]|^\s*[-*]\s)\s*(?:\\n)?$/.test(lead);
  const above = lines.findLast((line) => line.trim() !== '' && !COMMENT.test(line))?.trimEnd() ?? '';
  const isOpenString = above.endsWith('"') && above.split('"').length % 2 === 0;
  // A key of YAML has its value further in, or is in lower case and none that a title could be.
  const [key, indent = '', name = ''] = /^(\s*(?:- +)?)([\w.-]+):$|^\s*-$/.exec(above) ?? [];
  const isKey =
    key !== undefined &&
    (lead !== '' || indent !== '' || (/^[a-z]/.test(name) && !wordsOf(name).every(isKnown)));
  return isOpenString || isKey || OPENS_VALUE.test(above);
}

/** Titles are free text. One that is a heading over untrusted roots, or a switch, is more than a title. */
export function refuseTellingTitles(text: string): undefined {
  if (!text.includes('-----BEGIN ')) return;
  if (/^Entry type: PrivateKeyEntry/m.test(text))
    throw refusal(
      "it is keytool's listing of a keystore, with a private key's own chain in it",
      'name the keystore itself',
    );
  for (const { 1: name = '', 2: value = '', index } of text.matchAll(
    /^(?:- |\[|[ \t]{0,8}(?=\w+ ?[:=] ?\w))?([A-Za-z][\w -]{0,60}?)(?:\]| ?[:=] ?([\w"-]{0,20}))$/gm,
  )) {
    const words = wordsOf(name);
    // Base64 can end in "=", and OpenSSL heads a list of uses with "Rejected Uses:".
    if (words.includes('uses') || (value === '' && text[index + name.length] === '=')) continue;
    const position = value === '' ? undefined : readSwitch(words, value.replaceAll('"', ''));
    const isHeading =
      value === '' &&
      (words.some((word) => distrusts(word) || withdraws(word)) ||
        (words.length === 1 && words.some(castsDoubt)));
    const isField =
      /^[a-z]\S*$/.test(name) && (position === 'unknown' || (!position && /^(?:true|false)$/.test(value)));
    if (isHeading || isField || (position && position !== 'on' && position !== 'unknown'))
      throw brokenDocument(
        `line ${lineAt(text, index)}: "${name}" is amid PEM blocks, in text that is not valid YAML or JSON`,
      );
  }
}
