import { Markup } from './html.js';

/** Every colour comes with a word or a sign, so the page reads the same in black and white. */
export const STYLE = new Markup(`
* { box-sizing: border-box; print-color-adjust: exact; }
body { font: 14px/1.4 system-ui, sans-serif; color: #1c2330; background: #fff; max-width: 1100px; margin: 0 auto; padding: 24px; }
h1 { font-size: 1.7em; margin: 0; }
h2 { font-size: 1.2em; margin: 1.7em 0 .4em; padding-bottom: .2em; border-bottom: 2px solid #1c2330; }
h3 { font-size: 1em; margin: 1.1em 0 .3em; }
h2, h3, h2 + p { break-after: avoid; }
p { margin: .4em 0; }
a { color: #1d4f9c; }
nav a { margin-right: 1.2em; }
small, .quiet { color: #566072; }
code { font: .88em ui-monospace, monospace; }
.id { display: block; color: #566072; white-space: nowrap; }
summary { cursor: pointer; }
details div { margin: .3em 0 0 1em; }
table { border-collapse: collapse; width: 100%; margin: .5em 0 1em; }
th, td { text-align: left; vertical-align: top; padding: .3em .6em; border-bottom: 1px solid #dde1e8; max-width: 44em; overflow-wrap: break-word; }
th { font-size: .86em; color: #566072; vertical-align: bottom; overflow-wrap: normal; }
section { overflow-x: auto; }
tr, li, .timeline { break-inside: avoid; }
.attention th:first-child { width: 28%; }
.attention th:nth-child(2), .dates th:nth-child(-n + 2) { width: 10em; }
.spread th:nth-child(3) { width: 36%; }
.spread th:last-child { width: 28%; }
.bar { display: block; height: 1.3em; background: #3f9c5c; }
.bar.older { background: #d98a00; }
.dates th:last-child { width: 5em; }
.signers th:first-child { width: 7em; }
.signers th:nth-child(2) { width: 34%; }
.signers th:last-child { width: 18%; }
.roots th:first-child { width: 52%; }
.roots td:nth-child(n + 3) { white-space: nowrap; }
.tiles { display: flex; gap: 10px; margin: 1em 0; }
.tiles div { flex: 1; padding: .5em .9em; border-radius: 6px; }
.tiles b { display: block; font-size: 1.8em; line-height: 1.15; }
.badge { padding: .1em .5em; border-radius: 4px; font-size: .86em; font-weight: 600; white-space: nowrap; }
.none { background: #f0f2f5; color: #566072; }
.ok { background: #dff3e4; color: #14592b; }
.differs, .unhealthy, .changed { background: #fdf0c8; color: #694a00; }
.failed, .missing, .notDistrusted { background: #fde0dd; color: #93190d; }
.rolledBack, .distrusted { background: #93190d; color: #fff; }
.extra { background: #dce9fc; color: #173f7d; }
.matrix { width: auto; }
.matrix th:first-child { width: 30em; }
.matrix :is(th, td):not(:first-child) { text-align: center; vertical-align: middle; width: 3.6em; padding: .2em; }
.sign { display: inline-block; width: 1.8em; border-radius: 4px; text-align: center; font-weight: 700; }
.legend > span { margin-right: 1em; white-space: nowrap; }
.caption { float: right; font-weight: 400; }
.reasons { margin: 0; padding-left: 1.1em; }
.stores { columns: 19em; list-style: none; margin: 0; padding: 0; font-size: .92em; overflow-wrap: break-word; }
.timeline { display: flex; gap: 3px; align-items: flex-end; margin: .8em 0; font-size: .8em; text-align: center; }
.timeline > div { flex: 1; }
.timeline i { display: block; background: #6f8fbf; }
.timeline i.soon { background: #d98a00; }
.timeline i.past { background: #93190d; }
.timeline small { display: block; border-top: 1px solid #566072; font-size: 1em; }
@page { margin: 14mm; }
@media print { body { font-size: 8pt; padding: 0; } nav { display: none; } a { color: inherit; text-decoration: none; } }
`);
