// Renders Markdown as DOM nodes. HTML within it stays text.
/** @import { Context, Links } from './markdown-inline.js' */
import { h } from '../ui/dom.js';
import { renderInline } from './markdown-inline.js';

/**
 * Reads the block that starts at lines[at], if it is of its kind, and returns it with the line after it.
 * @typedef {(lines: string[], at: number, context: Context, depth: number) => [Node, number] | null} Block
 */

const deepest = 20;
const listItem = /^( {0,3})([-*+]|\d{1,9}[.)])( {1,4}|$)/;
const fenceStart = /^ {0,3}(`{3,}(?=[^`]*$)|~{3,})/;
const headingStart = /^ {0,3}(#{1,6})(?: |$)/;
const quoteStart = /^ {0,3}> ?/;
const ruleLine = /^ {0,3}([-*_])(?: *\1){2,} *$/;
const underline = /^ {0,3}(=+|-+) *$/;
const definition = /^ {0,3}\[([^\]^]+)\]: *<?([^\s>]+)>?(?: +["'(].*)?$/;

/**
 * Returns the first line from at on that fails the test.
 * @param {string[]} lines @param {number} at @param {(line: string, i: number) => unknown} test
 */
function skip(lines, at, test) {
  while (at < lines.length && test(lines[at], at)) at++;
  return at;
}

/** @param {string} line */
const continuesParagraph = (line) =>
  line.trim() && ![fenceStart, headingStart, quoteStart, ruleLine, listItem].some((start) => start.test(line));

/** @param {string[]} lines */
const codeBlock = (lines) => h('pre', { tabindex: 0 }, h('code', {}, new Text(lines.join('\n').trimEnd())));

/** @param {number} level @param {string} text @param {Context} context */
function headingOf(level, text, context) {
  const element = h(/** @type {'h1'} */ (`h${level}`), {}, renderInline(text.trim(), context));
  // An id could shadow one of the reader's own.
  element.dataset.anchor = element.textContent
    .toLowerCase()
    .replace(/[^\p{L}\p{N} _-]/gu, '')
    .replaceAll(' ', '-');
  return element;
}

/** @type {Block} */
function fenced(lines, at) {
  const [, fence] = fenceStart.exec(lines[at]) ?? [];
  if (!fence) return null;
  const end = skip(lines, at + 1, (line) => !line.trim().startsWith(fence));
  return [codeBlock(lines.slice(at + 1, end)), end + 1];
}

/** @type {Block} */
function indented(lines, at) {
  const end = skip(lines, at, (line) => line.startsWith('    ') || !line.trim());
  return end > at ? [codeBlock(lines.slice(at, end).map((line) => line.slice(4))), end] : null;
}

/** @type {Block} */
function heading(lines, at, context) {
  const [start, hashes] = headingStart.exec(lines[at]) ?? [];
  if (!start) return null;
  return [headingOf(hashes.length, lines[at].slice(start.length).replace(/ #+ *$/, ''), context), at + 1];
}

/** @type {Block} */
const rule = (lines, at) => (ruleLine.test(lines[at]) ? [h('hr'), at + 1] : null);

/** @type {Block} */
function quote(lines, at, context, depth) {
  if (!quoteStart.test(lines[at])) return null;
  const end = skip(lines, at, (line) => quoteStart.test(line) || continuesParagraph(line));
  const inner = lines.slice(at, end).map((line) => line.replace(quoteStart, ''));
  return [h('blockquote', {}, renderBlocks(inner, context, depth + 1)), end];
}

/** @type {Block} */
function list(lines, at, context, depth) {
  const [, , first] = listItem.exec(lines[at]) ?? [];
  if (!first) return null;
  const element = first.length > 1 ? h('ol', { start: parseInt(first) }) : h('ul');
  for (let item; (item = listItem.exec(lines[at] ?? '')) && item[2].at(-1) === first.at(-1);) {
    // People indent by two under "1." as well.
    const inside = new RegExp(`^ {${item[1].length + 2},${Math.max(item[0].length, item[1].length + 2)}}`);
    const end = skip(
      lines,
      at + 1,
      (line, i) => !line.trim() || inside.test(line) || (lines[i - 1].trim() && continuesParagraph(line)),
    );
    const opening = lines[at].slice(item[0].length).replace(/^\[([ xX])\] /, (_, tick) => (tick.trim() ? '☑ ' : '☐ '));
    const inner = [opening, ...lines.slice(at + 1, end).map((line) => line.replace(inside, ''))];
    element.append(h('li', {}, renderBlocks(inner, context, depth + 1)));
    at = end;
  }
  return [element, at];
}

/** @param {string} line */
const cellsOf = (line) =>
  line
    .trim()
    .replace(/^\||(?<!\\)\|$/g, '')
    .split(/(?<!\\)\|/)
    .map((cell) => cell.trim().replaceAll('\\|', '|'));

/** @type {Block} */
function table(lines, at, context) {
  const rules = lines[at + 1]?.includes('|') ? cellsOf(lines[at + 1]) : [''];
  if (!rules.every((cell) => /^:?-+:?$/.test(cell))) return null;
  const classes = rules.map((cell) => cell.endsWith(':') && (cell.startsWith(':') ? 'centred' : 'number'));
  /** @param {'th' | 'td'} tag @param {string} line */
  const row = (tag, line) =>
    h(
      'tr',
      {},
      cellsOf(line).map((cell, i) => h(tag, { class: classes[i] }, renderInline(cell, context))),
    );
  const end = skip(lines, at + 2, (line) => line.includes('|'));
  const body = lines.slice(at + 2, end).map((line) => row('td', line));
  const element = h('table', {}, h('thead', {}, row('th', lines[at])), h('tbody', {}, body));
  return [h('div', { class: 'wide', tabindex: 0 }, element), end];
}

/** @param {string[]} lines @param {number} at @param {Context} context @returns {[Node, number]} */
function paragraph(lines, at, context) {
  const end = skip(lines, at + 1, (line) => continuesParagraph(line) && !underline.test(line));
  const text = lines.slice(at, end).join('\n');
  const [, under] = underline.exec(lines[end] ?? '') ?? [];
  if (under) return [headingOf(under[0] === '=' ? 1 : 2, text, context), end + 1];
  return [h('p', {}, renderInline(text.trim(), context)), end];
}

/** @param {string[]} lines @param {Context} context @param {number} depth */
function renderBlocks(lines, context, depth) {
  const kinds = depth < deepest ? [indented, fenced, heading, rule, quote, list, table] : [];
  const nodes = new DocumentFragment();
  for (let at = 0; (at = skip(lines, at, (line) => !line.trim() || definition.test(line))) < lines.length;) {
    let block = null;
    for (const kind of kinds) block ??= kind(lines, at, context, depth);
    block ??= paragraph(lines, at, context);
    nodes.append(block[0]);
    at = block[1];
  }
  return nodes;
}

/** @param {string} text @param {Links} links */
export function renderMarkdown(text, links) {
  const frontMatter = /^---\n(?=\w+:)[^]*?\n---\n/;
  const lines = text
    .replace(/\r\n?/g, '\n')
    .replace(frontMatter, '')
    .replace(/^\t+/gm, (tabs) => '    '.repeat(tabs.length))
    .split('\n');
  const definitions = new Map();
  for (const line of lines) {
    const [, name, target] = definition.exec(line) ?? [];
    if (name) definitions.set(name.toLowerCase(), target);
  }
  return renderBlocks(lines, { ...links, definitions }, 0);
}
