// The marks within a paragraph of Markdown.
import { h } from '../ui/dom.js';

/**
 * @typedef {object} Links makes the nodes that lead elsewhere
 * @property {(target: string, children: Node[]) => Node} link
 * @property {(target: string, alt: string) => Node} image
 */
/** @typedef {Links & {definitions: Map<string, string>}} Context */

// Every repetition has a bound, so that a mark which is never closed costs little.
const label = String.raw`(?:[^\[\]\\]|\\.|\[[^\[\]]{0,300}\]){0,500}`;
const target = String.raw`<[^<>\n]{0,2000}>|(?:[^\s()]|\([^\s()]{0,200}\)){0,2000}`;
const marks = new RegExp(
  [
    String.raw`\\(?<escaped>[!-/:-@\[-\x60{-~])`,
    String.raw`(?<lineBreak>(?: {2}|\\)\n|<br ?/?>)`,
    String.raw`<!--[^]{0,2000}?-->`,
    String.raw`(?<ticks>\x60{1,5})(?<code>[^\x60][^]{0,2000}?)\k<ticks>(?!\x60)`,
    String.raw`(?<bang>!?)\[(?<text>${label})\]` +
      String.raw`(?:\((?<target>${target})(?: +["'][^\n]{0,300}?["'])?\)|\[(?<name>[^\[\]]{0,300})\])?`,
    String.raw`<(?<angled>(?:https?://|mailto:)[^\s<>]{1,2000})>`,
    String.raw`(?<bare>\bhttps?://[^\s<>]{0,2000}[\w/=#-])`,
    // One star does not close on a pair, as in *a **b** c*.
    String.raw`\*(?![\s*])(?<starred>(?:[^*]|\*\*[^*]{1,200}\*\*){1,1000})(?<![\s\\])\*`,
    String.raw`(?<mark>\*{2,3}|(?<![\p{L}\d_])_{1,3}|~~)(?![\s*_])` +
      String.raw`(?<marked>[^]{1,1000}?)(?<![\s\\])\k<mark>(?![*_])(?!(?<=_)[\p{L}\d])`,
    String.raw`&(?<entity>#\d{1,6}|#x[\da-fA-F]{1,5}|[a-z]{2,6});`,
  ].join('|'),
  'gu',
);

const entities = new Map(
  Object.entries({
    amp: '&',
    lt: '<',
    gt: '>',
    quot: '"',
    apos: "'",
    nbsp: '\u00a0',
    copy: '©',
    mdash: '—',
    ndash: '–',
    hellip: '…',
  }),
);

/**
 * @param {string} whole @param {Record<string, string | undefined>} found @param {Context} context
 * @returns {Node[]}
 */
function nodesOf(whole, found, context) {
  const { escaped, lineBreak, code, bang, text, angled, bare, starred, mark, marked = '', entity } = found;
  if (escaped) return [new Text(escaped)];
  if (lineBreak) return [h('br')];
  if (code) return [h('code', {}, new Text(code.replace(/^ (.+) $/s, '$1')))];
  if (text !== undefined) {
    const to = found.target?.replace(/^<(.*)>$/, '$1') ?? context.definitions.get((found.name || text).toLowerCase());
    const children = renderInline(text, context);
    if (to !== undefined) return [bang ? context.image(to, text) : context.link(to, children)];
    return [new Text(`${bang}[`), ...children, new Text(whole.slice(`${bang}[${text}`.length))];
  }
  const address = angled ?? bare;
  if (address) return [context.link(address, [new Text(address)])];
  if (starred) return [h('em', {}, renderInline(starred, context))];
  if (mark) {
    const children = renderInline(marked, context);
    if (mark === '~~') return [h('del', {}, children)];
    return [mark.length === 1 ? h('em', {}, children) : h('strong', {}, mark[2] ? h('em', {}, children) : children)];
  }
  if (entity?.startsWith('#')) return [new Text(String.fromCodePoint(Number(entity.replace('#', '0'))))];
  return entity ? [new Text(entities.get(entity) ?? whole)] : [];
}

/** @param {string} text @param {Context} context */
export function renderInline(text, context) {
  /** @type {Node[]} */
  const nodes = [];
  let end = 0;
  for (const match of text.matchAll(marks)) {
    nodes.push(new Text(text.slice(end, match.index)), ...nodesOf(match[0], match.groups ?? {}, context));
    end = match.index + match[0].length;
  }
  return [...nodes, new Text(text.slice(end))];
}
